# What `make bench` needs beside sherd itself.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR})

add_executable(sherd-sync-time EXCLUDE_FROM_ALL sync_time.c)
target_link_libraries(sherd-sync-time PRIVATE sherd_os)

add_executable(sherd-etcd-load EXCLUDE_FROM_ALL etcd_load.c)
target_link_libraries(sherd-etcd-load PRIVATE sherd_os nghttp2)
