/* A stand-in for libcuda.so.1 with just what Triton's launcher calls. Device addresses are the host's.
   A module and its one function share a number, which indexes the native code that `set_native` gives. */
#include "cuda.h"

enum { MOST_FUNCTIONS = 4096, WARP = 32, MOST_THREADS = 256, SHARED_BYTES = 49152 };

/* Returns the instructions of the longest warp, or -1 if threads that must meet have parted. */
typedef long (*Native)(long programs, int threads, int shared_bytes, void **parameters);

static Native natives[MOST_FUNCTIONS];
static long modules;
long launches, critical_path;

void set_native(long function, Native native) { natives[function] = native; }

CUresult cuLaunchKernelEx(const CUlaunchConfig *config, CUfunction function, void **parameters, void **extra) {
  if (!config->gridDimX || config->gridDimX >> 31 || config->blockDimX > MOST_THREADS)
    return CUDA_ERROR_INVALID_VALUE;
  long longest = natives[(long)function](config->gridDimX, config->blockDimX, config->sharedMemBytes, parameters);
  if (longest < 0) return CUDA_ERROR_LAUNCH_FAILED;
  launches++;
  critical_path += longest;
  return CUDA_SUCCESS;
}

CUresult cuGetErrorString(CUresult error, const char **words) {
  *words = error == CUDA_ERROR_LAUNCH_FAILED ? "threads that must meet have parted" : "an invalid call";
  return CUDA_SUCCESS;
}

CUresult cuModuleLoadData(CUmodule *module, const void *image) {
  *module = (CUmodule)++modules;
  return modules < MOST_FUNCTIONS ? CUDA_SUCCESS : CUDA_ERROR_OUT_OF_MEMORY;
}

#define ANSWER(place, value) { *(place) = (value); return CUDA_SUCCESS; }
#define IGNORE { return CUDA_SUCCESS; }

CUresult cuModuleGetFunction(CUfunction *out, CUmodule module, const char *name) ANSWER(out, (CUfunction)module)
CUresult cuPointerGetAttribute(void *out, CUpointer_attribute kind, CUdeviceptr at) ANSWER((CUdeviceptr *)out, at)
CUresult cuCtxGetCurrent(CUcontext *out) ANSWER(out, (CUcontext)1)
CUresult cuDevicePrimaryCtxRetain(CUcontext *out, CUdevice device) ANSWER(out, (CUcontext)1)
CUresult cuCtxGetLimit(size_t *out, CUlimit kind) ANSWER(out, 0)
CUresult cuDeviceGet(CUdevice *out, int index) ANSWER(out, index)
CUresult cuDriverGetVersion(int *out) ANSWER(out, CUDA_VERSION)
CUresult cuDeviceGetAttribute(int *out, CUdevice_attribute kind, CUdevice device)
  ANSWER(out, kind == CU_DEVICE_ATTRIBUTE_WARP_SIZE ? WARP : SHARED_BYTES)
CUresult cuFuncGetAttribute(int *out, CUfunction_attribute kind, CUfunction function)
  ANSWER(out, kind == CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK ? MOST_THREADS : 0)
CUresult cuCtxSetCurrent(CUcontext context) IGNORE
CUresult cuCtxSetLimit(CUlimit kind, size_t value) IGNORE
CUresult cuFuncSetAttribute(CUfunction function, CUfunction_attribute kind, int value) IGNORE
CUresult cuFuncSetCacheConfig(CUfunction function, CUfunc_cache config) IGNORE
