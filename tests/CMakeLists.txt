pkg_check_modules(cmocka REQUIRED QUIET IMPORTED_TARGET cmocka)
set(SHERD_TEST_DATA ${CMAKE_SOURCE_DIR}/../shared/data CACHE PATH "Public test files")

# In tests/FOLDER, each NAME_test.c is a program, FOLDER_NAME_test, that links src/FOLDER.
# The folder's other C files are its fixtures.
file(GLOB support CONFIGURE_DEPENDS support/*.c)
add_library(test_support STATIC ${support})
target_include_directories(test_support PUBLIC .)
target_compile_definitions(test_support PUBLIC SHERD_TEST_DATA="${SHERD_TEST_DATA}"
  SHERD_SOURCE_DIR="${CMAKE_SOURCE_DIR}" SHERD_BUILD_DIR="${CMAKE_BINARY_DIR}")
target_link_libraries(test_support PUBLIC sherd_format sherd_os PkgConfig::cmocka)

file(GLOB programs CONFIGURE_DEPENDS */*_test.c)
foreach(program ${programs})
  cmake_path(GET program STEM stem)
  cmake_path(GET program PARENT_PATH directory)
  cmake_path(GET directory FILENAME folder)
  if(NOT TARGET ${folder}_fixtures)
    file(GLOB fixtures CONFIGURE_DEPENDS ${directory}/*.c)
    list(FILTER fixtures EXCLUDE REGEX "_test\\.c$")
    if(fixtures)
      add_library(${folder}_fixtures STATIC ${fixtures})
      target_link_libraries(${folder}_fixtures PUBLIC sherd_${folder} test_support)
    else()
      add_library(${folder}_fixtures INTERFACE)
      target_link_libraries(${folder}_fixtures INTERFACE sherd_${folder} test_support)
    endif()
  endif()
  add_executable(${folder}_${stem} ${program})
  target_link_libraries(${folder}_${stem} PRIVATE ${folder}_fixtures)
  add_test(NAME ${folder}_${stem} COMMAND ${folder}_${stem})
  set_tests_properties(${folder}_${stem} PROPERTIES TIMEOUT 300 LABELS unit)
endforeach()

add_dependencies(enclave_process_test sherd-enclave)

# Each system/NAME_test.sh drives real processes. Status 77 reports it skipped.
file(GLOB scripts CONFIGURE_DEPENDS system/*_test.sh)
foreach(script ${scripts})
  cmake_path(GET script STEM stem)
  add_test(NAME system_${stem} COMMAND bash ${script})
  set_tests_properties(system_${stem} PROPERTIES TIMEOUT 300 LABELS system SKIP_RETURN_CODE 77
    ENVIRONMENT "SHERD=${CMAKE_BINARY_DIR}/sherd;SHERD_TEST_DATA=${SHERD_TEST_DATA}")
endforeach()

# The codec is compared with another.
pkg_check_modules(libcbor REQUIRED QUIET IMPORTED_TARGET libcbor)
target_link_libraries(format_standards_test PRIVATE PkgConfig::libcbor)

# The state's model runs on LMDB too.
target_link_libraries(server_storage_test PRIVATE store_fixtures)

# Drives real nodes through faults, for `make chaos` and system/chaos_test.sh.
file(GLOB chaos CONFIGURE_DEPENDS chaos/*.c)
add_executable(sherd-chaos ${chaos})
target_include_directories(sherd-chaos PRIVATE .)
target_link_libraries(sherd-chaos PRIVATE sherd_cli)
add_dependencies(sherd-chaos sherd)

# The load of `make bench-overload`.
add_executable(sherd-flood EXCLUDE_FROM_ALL overload/flood.c)
target_link_libraries(sherd-flood PRIVATE sherd_client)
add_dependencies(sherd-flood sherd)
