# GNU Radio imports in one interpreter only, which need not be the first on PATH. Find it before
# GNU Radio's own CMake files pick another.
if(NOT PYTHON_EXECUTABLE)
    find_program(first_python python3)
    foreach(candidate ${Python_EXECUTABLE} ${first_python} /usr/bin/python3 /usr/local/bin/python3)
        execute_process(COMMAND ${candidate} -c "from gnuradio import gr"
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(PYTHON_EXECUTABLE ${candidate} CACHE FILEPATH "The interpreter that has GNU Radio")
            break()
        endif()
    endforeach()
endif()
if(NOT PYTHON_EXECUTABLE)
    message(FATAL_ERROR "No Python here can import GNU Radio. Install GNU Radio 3.10, or name "
                        "its interpreter with -DPYTHON_EXECUTABLE=...")
endif()
