// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A devicetree panel with no display behind it. Its `enabled` file stands in for a modeset. */
#include <drm/drm_connector.h>
#include <drm/drm_panel.h>
#include <linux/mod_devicetable.h>
#include <linux/module.h>
#include <linux/platform_device.h>

static struct drm_panel panel;

static ssize_t enabled_store(struct device *dev, struct device_attribute *attribute,
			     const char *text, size_t count)
{
	return (text[0] == '1' ? drm_panel_enable(&panel) : drm_panel_disable(&panel)) ?: count;
}
static DEVICE_ATTR_WO(enabled);

static struct attribute *panel_attrs[] = { &dev_attr_enabled.attr, NULL };
ATTRIBUTE_GROUPS(panel);

static int probe(struct platform_device *pdev)
{
	static const struct drm_panel_funcs funcs;

	drm_panel_init(&panel, &pdev->dev, &funcs, DRM_MODE_CONNECTOR_DSI);
	return drm_panel_of_backlight(&panel);
}

static const struct of_device_id nodes[] = { { .compatible = "wledd,test-panel" }, {} };
static struct platform_driver panel_driver = {
	.probe = probe,
	.driver = { .name = "testpanel", .of_match_table = nodes, .dev_groups = panel_groups },
};
module_platform_driver(panel_driver);
MODULE_LICENSE("Dual MIT/GPL");
