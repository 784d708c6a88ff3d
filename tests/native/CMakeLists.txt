# The part of the mathematics that links to none of GNU Radio's libraries. It is a project of its
# own too, for compilers and processors for which those are not installed.
cmake_minimum_required(VERSION 3.18)
project(mathematics CXX)
set(CMAKE_CXX_STANDARD 17)
if(NOT TARGET Eigen3::Eigen)
    find_package(Eigen3 3.4 REQUIRED NO_MODULE)
    add_compile_options(-Wall -Wextra -Wno-psabi -Werror)
endif()

set(root ${CMAKE_CURRENT_LIST_DIR}/../..)
set(dsp ${root}/lib/dsp)
include_directories(${root}/include ${dsp})
add_executable(mathematics mathematics.cc ${dsp}/kernels/dispatch.cc ${dsp}/core/pulses.cc
               ${dsp}/core/alphabet.cc ${dsp}/core/require.cc
               ${dsp}/coding/ldpc_block.cc ${dsp}/coding/ldpc_graph.cc)
target_link_libraries(mathematics PRIVATE Eigen3::Eigen $<TARGET_NAME_IF_EXISTS:gnuradio::gnuradio-runtime>)
include(${root}/cmake/KernelSets.cmake)
add_kernel_sets(mathematics)
