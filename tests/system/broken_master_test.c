// SPDX-License-Identifier: MIT
/*
 * Preloaded, it makes the test for a DRM master fail with ANSWER whatever the truth, as a later
 * Linux might. The guest has no headers of the C library.
 */
#define FBIOPUTCMAP 0x4605
#define RTLD_NEXT ((void *)-1)

void *dlsym(void *where, const char *name);
int *__errno_location(void);

int ioctl(int fd, unsigned long request, void *argument)
{
	int (*real)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");

	if (request != FBIOPUTCMAP)
		return real(fd, request, argument);
	*__errno_location() = ANSWER;
	return -1;
}
