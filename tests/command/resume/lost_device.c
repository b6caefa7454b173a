// Stands in for the Vulkan loader, and passes every call on to the real one at the path REAL_LOADER.
//
// From the wait with the number LOSE_AT_WAIT on, each wait and each submission reports a lost device, as they do after
// a driver's reset. At its exit, the process prints how many waits it has made.
#include <dlfcn.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { VK_ERROR_DEVICE_LOST = -4 };
typedef void *(*Lookup)(void *owner, const char *name);

static atomic_long waits;
static Lookup real_device_lookup;
static int (*real_wait)(void *device, const void *semaphores, uint64_t timeout);
static int (*real_submit)(void *queue, uint32_t count, const void *submissions, uint64_t fence);

static int is_lost(void) {
  const char *first_lost_wait = getenv("LOSE_AT_WAIT");
  return first_lost_wait && waits >= atol(first_lost_wait);
}

static int wait_for_semaphores(void *device, const void *semaphores, uint64_t timeout) {
  waits++;
  // The real wait comes first, so that the program frees nothing that the real device still uses.
  int result = real_wait(device, semaphores, timeout);
  return is_lost() ? VK_ERROR_DEVICE_LOST : result;
}

static int submit(void *queue, uint32_t count, const void *submissions, uint64_t fence) {
  return is_lost() ? VK_ERROR_DEVICE_LOST : real_submit(queue, count, submissions, fence);
}

static void *device_lookup(void *device, const char *name) {
  void *function = real_device_lookup(device, name);
  if (function && (!strcmp(name, "vkWaitSemaphores") || !strcmp(name, "vkWaitSemaphoresKHR"))) {
    real_wait = function;
    return wait_for_semaphores;
  }
  if (function && !strcmp(name, "vkQueueSubmit")) {
    real_submit = function;
    return submit;
  }
  return function;
}

void *vkGetInstanceProcAddr(void *instance, const char *name) {
  Lookup real_lookup = dlsym(dlopen(REAL_LOADER, RTLD_NOW), "vkGetInstanceProcAddr");
  void *function = real_lookup(instance, name);
  if (function && !strcmp(name, "vkGetDeviceProcAddr")) {
    real_device_lookup = function;
    return device_lookup;
  }
  return function;
}

__attribute__((destructor)) static void report_waits(void) {
  if (waits) fprintf(stderr, "waits: %ld\n", (long)waits);
}
