// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A display controller that scans nothing out, so that DRM itself drives a real panel driver. */
#include <drm/drm_atomic_helper.h>
#include <drm/drm_bridge.h>
#include <drm/drm_drv.h>
#include <drm/drm_fbdev_shmem.h>
#include <drm/drm_fourcc.h>
#include <drm/drm_gem_framebuffer_helper.h>
#include <drm/drm_gem_shmem_helper.h>
#include <drm/drm_modeset_helper.h>
#include <drm/drm_panel.h>
#include <drm/drm_simple_kms_helper.h>
#include <linux/backlight.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/pci.h>
#include <linux/platform_device.h>

static struct display {
	struct drm_device drm;
	struct drm_simple_display_pipe pipe;
} *display;
static struct drm_panel *panel;

/* Some drivers switch the backlight themselves, as well as through DRM. */
static ssize_t backlight_store(struct device *dev, struct device_attribute *attribute,
			       const char *text, size_t count)
{
	return (text[0] == '1' ? backlight_enable : backlight_disable)(panel->backlight) ?: count;
}
static DEVICE_ATTR_WO(backlight);

static struct attribute *display_attrs[] = { &dev_attr_backlight.attr, NULL };
ATTRIBUTE_GROUPS(display);

DEFINE_DRM_GEM_FOPS(fops);
static const struct drm_driver drm_driver = {
	.name = "testdisplay",
	.desc = "wledd's test display",
	.driver_features = DRIVER_ATOMIC | DRIVER_GEM | DRIVER_MODESET,
	.fops = &fops,
	DRM_GEM_SHMEM_DRIVER_OPS,
};

static const struct drm_mode_config_funcs mode_funcs = {
	.fb_create = drm_gem_fb_create_with_dirty,
	.atomic_check = drm_atomic_helper_check,
	.atomic_commit = drm_atomic_helper_commit,
};

/* A resume resets each virtio device, and the 9p driver never sets its own up again. */
static void keep_the_hosts_folders_awake(void)
{
	struct pci_dev *pci = NULL;

	while ((pci = pci_get_device(PCI_VENDOR_ID_REDHAT_QUMRANET, PCI_ANY_ID, pci)))
		dev_pm_syscore_device(&pci->dev, true);
}

static int probe(struct platform_device *pdev)
{
	static const u32 formats[] = { DRM_FORMAT_XRGB8888 };
	struct device_node *node = of_parse_phandle(pdev->dev.of_node, "panel", 0);
	struct drm_bridge *bridge;
	struct drm_device *drm;
	int err;

	keep_the_hosts_folders_awake();
	panel = of_drm_find_panel(node);
	of_node_put(node);
	if (IS_ERR(panel))
		return PTR_ERR(panel);
	bridge = devm_drm_panel_bridge_add(&pdev->dev, panel);
	if (IS_ERR(bridge))
		return PTR_ERR(bridge);
	display = devm_drm_dev_alloc(&pdev->dev, &drm_driver, struct display, drm);
	if (IS_ERR(display))
		return PTR_ERR(display);
	drm = &display->drm;
	err = drmm_mode_config_init(drm);
	if (err)
		return err;
	drm->mode_config.funcs = &mode_funcs;
	drm->mode_config.max_width = drm->mode_config.max_height = 1024;
	err = drm_simple_display_pipe_init(drm, &display->pipe, NULL, formats, 1, NULL, NULL) ?:
	      drm_simple_display_pipe_attach_bridge(&display->pipe, bridge);
	if (err)
		return err;
	drm_mode_config_reset(drm);
	err = drm_dev_register(drm, 0);
	if (!err)
		drm_fbdev_shmem_setup(drm, 32);
	return err;
}

static void remove(struct platform_device *pdev)
{
	drm_dev_unplug(&display->drm);
	drm_atomic_helper_shutdown(&display->drm);
}

static int suspend(struct device *dev)
{
	return drm_mode_config_helper_suspend(&display->drm);
}

static int resume(struct device *dev)
{
	return drm_mode_config_helper_resume(&display->drm);
}
static DEFINE_SIMPLE_DEV_PM_OPS(pm_ops, suspend, resume);

/* With no device table it is never loaded by itself, so a test chooses when the video starts. */
static const struct of_device_id nodes[] = { { .compatible = "wledd,test-drm" }, {} };
static struct platform_driver display_driver = {
	.probe = probe,
	.remove = remove,
	.driver = {
		.name = "testdisplay",
		.of_match_table = nodes,
		.dev_groups = display_groups,
		.pm = &pm_ops,
	},
};
module_platform_driver(display_driver);
MODULE_DESCRIPTION("A display controller for tests");
MODULE_LICENSE("Dual MIT/GPL");
