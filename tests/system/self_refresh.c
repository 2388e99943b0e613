// SPDX-License-Identifier: GPL-2.0 OR MIT
/* While loaded, the kernel's own helper puts the virtual panel in self refresh when it is still. */
#include <drm/drm_atomic.h>
#include <drm/drm_drv.h>
#include <drm/drm_file.h>
#include <drm/drm_self_refresh_helper.h>
#include <linux/module.h>
#include <linux/platform_device.h>

static struct drm_device *card;
static struct drm_crtc *crtc;

static int is_card(struct device *device, void *unused)
{
	return !strncmp(dev_name(device), "card", 4);
}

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
	struct device *vkms = bus_find_device_by_name(&platform_bus_type, NULL, "vkms");
	struct device *node = vkms ? device_find_child(vkms, NULL, is_card) : NULL;

	put_device(vkms);
	if (!node)
		return -ENODEV;
	card = ((struct drm_minor *)dev_get_drvdata(node))->dev;
	put_device(node);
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
