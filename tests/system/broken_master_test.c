// SPDX-License-Identifier: MIT
/* Preloaded, it makes the test for a DRM master give ANSWER, an errno or 0, as a later Linux might. */
#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Its header would declare ioctl() another way. */
#define FBIOPUTCMAP 0x4605

int ioctl(int fd, unsigned long request, void *argument)
{
	if (request != FBIOPUTCMAP)
		return syscall(SYS_ioctl, fd, request, argument);
	errno = ANSWER;
	return ANSWER ? -1 : 0;
}
