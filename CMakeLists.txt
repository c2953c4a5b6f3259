cmake_minimum_required(VERSION 3.20)
project(sherd VERSION 0.1.0 LANGUAGES C)

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo)
endif()

option(SHERD_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(SHERD_TESTS "Build the tests" ON)

add_compile_definitions(_GNU_SOURCE SHERD_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Werror -Wshadow -Wconversion -Wstrict-prototypes
  -Wmissing-prototypes -Wvla -Wformat=2 -Wundef -Wno-format-truncation -fstack-protector-strong)
if(SHERD_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all
    -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
  set_source_files_properties(src/contract/heap_image.c PROPERTIES COMPILE_DEFINITIONS
    SHERD_SANITIZE)
endif()
include_directories(src)

find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
foreach(package libsodium libcrypto libssl jansson lmdb lua5.4 libevent libevent_openssl
    libevent_pthreads libseccomp)
  pkg_check_modules(${package} REQUIRED QUIET IMPORTED_TARGET ${package})
endforeach()

# Lua is linked statically, so that updating a package cannot change what contracts mean.
find_library(lua_archive liblua5.4.a HINTS ${lua5.4_LIBDIR} REQUIRED)
add_library(lua STATIC IMPORTED)
set_target_properties(lua PROPERTIES IMPORTED_LOCATION ${lua_archive}
  INTERFACE_INCLUDE_DIRECTORIES "${lua5.4_INCLUDE_DIRS}" INTERFACE_LINK_LIBRARIES m)
# See src/contract/internals.h.
target_link_options(lua INTERFACE LINKER:--wrap=luaG_traceexec,--wrap=luaO_tostring)

# One static library for each folder of src/, from every file in it but main.c.
function(sherd_module name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/${name}/*.c)
  list(FILTER sources EXCLUDE REGEX "/main\\.c$")
  add_library(sherd_${name} STATIC ${sources})
  target_link_libraries(sherd_${name} PUBLIC ${ARGN})
endfunction()

sherd_module(base PkgConfig::libsodium Threads::Threads)
sherd_module(crypto sherd_base PkgConfig::libcrypto)
sherd_module(format sherd_crypto PkgConfig::jansson)
sherd_module(os sherd_crypto)
sherd_module(attest sherd_crypto PkgConfig::jansson)
sherd_module(enclave sherd_attest sherd_os PkgConfig::libseccomp)
sherd_module(consensus sherd_format sherd_enclave)
sherd_module(contract sherd_format lua)
sherd_module(formation sherd_format sherd_enclave m)
sherd_module(store sherd_format)
sherd_module(ledger sherd_contract sherd_formation sherd_store)
sherd_module(node sherd_consensus sherd_ledger)
sherd_module(audit sherd_node)
sherd_module(server sherd_node sherd_os PkgConfig::lmdb PkgConfig::libssl PkgConfig::libevent
  PkgConfig::libevent_openssl PkgConfig::libevent_pthreads)
sherd_module(client sherd_format sherd_os PkgConfig::libevent)
sherd_module(check sherd_format)
sherd_module(sim sherd_node sherd_check)
sherd_module(cli sherd_audit sherd_server sherd_client sherd_sim csv m)

# Compiles a text file into `target` as `const char symbol[]`, with a closing NUL.
function(sherd_embed target symbol file)
  file(READ ${file} hex HEX)
  string(REGEX REPLACE "(..)" "'\\\\x\\1'," characters "${hex}")
  set(generated ${CMAKE_BINARY_DIR}/embedded/${symbol}.c)
  file(CONFIGURE OUTPUT ${generated} CONTENT "const char ${symbol}[] = {${characters}0};\n")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${file})
  target_sources(${target} PRIVATE ${generated})
endfunction()

sherd_embed(sherd_cli smallbank_source ${CMAKE_SOURCE_DIR}/src/cli/workloads/smallbank.lua)
sherd_embed(sherd_cli kv_source ${CMAKE_SOURCE_DIR}/src/cli/workloads/kv.lua)
sherd_embed(sherd_sim sim_bank_source ${CMAKE_SOURCE_DIR}/src/sim/bank.lua)
sherd_embed(sherd_check lists_source ${CMAKE_SOURCE_DIR}/src/check/lists.lua)

add_executable(sherd-enclave src/enclave/main.c)
target_link_libraries(sherd-enclave PRIVATE sherd_enclave)

add_executable(sherd src/cli/main.c)
target_link_libraries(sherd PRIVATE sherd_cli)
add_dependencies(sherd sherd-enclave) # a node runs it

add_subdirectory(bench bench-tools)

if(SHERD_TESTS)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(fuzz)
endif()
