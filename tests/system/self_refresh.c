// SPDX-License-Identifier: GPL-2.0 OR MIT
/* While loaded, the kernel's own helper puts the virtual panel in self refresh when it is still. */
#include <drm/drm_atomic.h>
#include <drm/drm_drv.h>
#include <drm/drm_file.h>
#include <drm/drm_self_refresh_helper.h>
#include <linux/file.h>
#include <linux/fs.h>
#include <linux/module.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE >= KERNEL_VERSION(7, 2, 0)
#define drm_atomic_state drm_atomic_commit
#define drm_atomic_state_alloc drm_atomic_commit_alloc
#define drm_atomic_state_put drm_atomic_commit_put
#endif

static char *path;
module_param(path, charp, 0);

static struct drm_device *card;
static struct drm_crtc *crtc;

/* The commit starts the helper's timer, or ends self refresh. */
static int set_aware(bool aware)
{
	struct drm_atomic_state *state = drm_atomic_state_alloc(card);
	struct drm_connector_state *connector_state;
	struct drm_modeset_acquire_ctx locks;
	struct drm_connector *connector;
	int error, i;

	if (!state)
		return -ENOMEM;
	DRM_MODESET_LOCK_ALL_BEGIN(card, locks, 0, error);
	state->acquire_ctx = &locks;
	error = drm_atomic_add_affected_connectors(state, crtc);
	for_each_new_connector_in_state(state, connector, connector_state, i)
		connector_state->self_refresh_aware = aware;
	error = error ?: drm_atomic_commit(state);
	DRM_MODESET_LOCK_ALL_END(card, locks, error);
	drm_atomic_state_put(state);
	return error;
}

static int __init start(void)
{
	struct file *file = filp_open(path, O_RDONLY, 0);

	if (IS_ERR(file))
		return PTR_ERR(file);
	card = ((struct drm_file *)file->private_data)->minor->dev;
	fput(file);
	crtc = drm_crtc_from_index(card, 0);
	return drm_self_refresh_helper_init(crtc) ?: set_aware(true);
}

static void __exit stop(void)
{
	set_aware(false);
	drm_self_refresh_helper_cleanup(crtc);
}

module_init(start);
module_exit(stop);
MODULE_LICENSE("Dual MIT/GPL");
