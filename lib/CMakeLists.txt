file(GLOB_RECURSE sources CONFIGURE_DEPENDS dsp/*.cc blocks/*.cc)
list(FILTER sources EXCLUDE REGEX "kernels/table\\.cc$")
add_library(gnuradio-ostbc_blind SHARED ${sources})
target_include_directories(gnuradio-ostbc_blind
    PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>
    PRIVATE dsp)
target_link_libraries(gnuradio-ostbc_blind
    PUBLIC gnuradio::gnuradio-runtime Eigen3::Eigen
    PRIVATE gnuradio::gnuradio-fft gnuradio::gnuradio-fec Volk::volk)
target_compile_features(gnuradio-ostbc_blind PUBLIC cxx_std_17)
# Samples are checked for infinities on entry, so products need not check again.
target_compile_options(gnuradio-ostbc_blind PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-fortran-rules>)
target_precompile_headers(gnuradio-ostbc_blind PRIVATE <Eigen/Core> <map> <memory> <random>)

# Most of the time goes into Eigen's and GNU Radio's templates, which a folder then compiles once.
set_target_properties(gnuradio-ostbc_blind PROPERTIES UNITY_BUILD ${OSTBC_BLIND_UNITY}
                                                      UNITY_BUILD_MODE GROUP)
foreach(source ${sources})
    string(REGEX REPLACE ".*/([^/]+)/[^/]+$" "\\1" folder ${source})
    set_source_files_properties(${source} PROPERTIES UNITY_GROUP ${folder})
endforeach()

function(add_kernel_set name)
    add_library(kernels_${name} OBJECT dsp/kernels/table.cc)
    target_include_directories(kernels_${name} PRIVATE ${PROJECT_SOURCE_DIR}/include)
    target_link_libraries(kernels_${name} PRIVATE gnuradio::gnuradio-runtime)
    target_compile_definitions(kernels_${name} PRIVATE KERNEL_SET=${name})
    target_compile_options(kernels_${name} PRIVATE ${ARGN})
    target_sources(gnuradio-ostbc_blind PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    # GCC copies structures in halves of a vector by default, which stalls the loads that follow.
    include(CheckCXXCompilerFlag)
    check_cxx_compiler_flag(-mmove-max=256 has_move_max)
    set(avx2 -mavx2 -mfma -ffp-contract=fast -mtune=haswell $<$<CONFIG:Release>:-O3>
             "$<$<BOOL:${has_move_max}>:-mmove-max=256;-mstore-max=256>")
    add_kernel_set(portable)
    add_kernel_set(avx2 ${avx2})
    add_kernel_set(avx512 ${avx2} -mavx512vl -mavx512bw -mavx512dq -mprefer-vector-width=256)
    target_compile_definitions(gnuradio-ostbc_blind PRIVATE OSTBC_BLIND_X86)
else()
    add_kernel_set(portable $<$<CONFIG:Release>:-O3>)
endif()

if(SKBUILD)
    install(TARGETS gnuradio-ostbc_blind LIBRARY DESTINATION gr_ostbc_blind)
    return()
endif()
set_target_properties(gnuradio-ostbc_blind PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 0)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-ostbc_blind)
install(TARGETS gnuradio-ostbc_blind EXPORT gnuradio-ostbc_blindTargets)
install(EXPORT gnuradio-ostbc_blindTargets NAMESPACE gnuradio:: DESTINATION ${package_folder})
install(FILES ${PROJECT_SOURCE_DIR}/cmake/gnuradio-ostbc_blindConfig.cmake
        DESTINATION ${package_folder})
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/gnuradio DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
