# Every build knows these objects, so that `make lint` has their flags. Only a sanitized one makes
# them, and it links them with the libraries that it has anyway, whatever the compiler.
file(GLOB sources CONFIGURE_DEPENDS *.c)
add_library(fuzz_targets OBJECT EXCLUDE_FROM_ALL ${sources})
target_link_libraries(fuzz_targets PUBLIC sherd_cli attest_fixtures cli_fixtures format_fixtures ledger_fixtures
  node_fixtures server_fixtures)

if(SHERD_SANITIZE)
  file(GLOB clang_runtimes /usr/lib/llvm-*/lib/clang/*/lib/linux)
  find_library(libfuzzer libclang_rt.fuzzer-${CMAKE_SYSTEM_PROCESSOR}.a HINTS ${clang_runtimes}
    REQUIRED)
  add_executable(sherd-fuzz)
  target_link_libraries(sherd-fuzz PRIVATE fuzz_targets ${libfuzzer} -l:libstdc++.so.6)
  target_link_options(sherd-fuzz PRIVATE -Wl,--wrap=signature_holds)
  set_target_properties(sherd-fuzz PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR})

  add_test(NAME fuzz COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run.sh ${CMAKE_BINARY_DIR} short)
  set_tests_properties(fuzz PROPERTIES TIMEOUT 600 COST 40 ENVIRONMENT JOBS=1)
endif()
