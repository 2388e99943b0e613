// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Backlights that drive nothing. Desktops find them through udev and write to them,
 * and wledd mirrors them to the real chips. They come from the module's options, or
 * from devicetree nodes, which a panel can then name as its backlight.
 */
#include <linux/backlight.h>
#include <linux/module.h>
#include <linux/mod_devicetable.h>
#include <linux/platform_device.h>
#include <linux/property.h>

#define MAX_PLACEHOLDERS 16

static char *names[MAX_PLACEHOLDERS];
static unsigned int count;
module_param_array(names, charp, &count, 0444);
MODULE_PARM_DESC(names, "backlight names, separated by commas (default: wledd, unless the devicetree has one)");

static int maximum = 1000;
module_param(maximum, int, 0444);
MODULE_PARM_DESC(maximum, "max_brightness of each backlight (default: 1000)");

struct announced {
	int power;
	bool blanked;
};

/*
 * The backlight core announces brightness writes but not bl_power. It calls this with
 * ops_lock held, so backlight_force_update() would deadlock.
 */
static int announce(struct backlight_device *backlight)
{
	struct announced *last = bl_get_data(backlight);
	bool has_panel = dev_fwnode(backlight->dev.parent);
	bool blanked = has_panel && backlight->props.state & BL_CORE_FBBLANK;
	char *environment[] = { "SOURCE=sysfs", NULL };

	if (blanked != last->blanked) {
		/* A panel sets the power along with the state, but bl_power is the user's. */
		backlight->props.power = last->power;
		last->blanked = blanked;
	} else if (backlight->props.power != last->power) {
		last->power = backlight->props.power;
	} else {
		return 0;
	}
	kobject_uevent_env(&backlight->dev.kobj, KOBJ_CHANGE, environment);
	sysfs_notify(&backlight->dev.kobj, NULL, "bl_power");
	sysfs_notify(&backlight->dev.kobj, NULL, "actual_brightness");
	return 0;
}

static struct announced *add(struct device *dev, const char *name, int top)
{
	static const struct backlight_ops ops = { .update_status = announce };
	const struct backlight_properties properties = {
		/* Desktops prefer this type to a GPU's raw device. */
		.type = BACKLIGHT_PLATFORM,
		.max_brightness = top,
		.brightness = top / 2,
	};
	struct announced *last = devm_kzalloc(dev, sizeof(*last), GFP_KERNEL);
	struct backlight_device *backlight;

	if (!last)
		return ERR_PTR(-ENOMEM);
	backlight = devm_backlight_device_register(dev, name, dev, last, &ops, &properties);
	return IS_ERR(backlight) ? ERR_CAST(backlight) : last;
}

/* 1 while the panel has switched its backlight off. */
static ssize_t blanked_show(struct device *dev, struct device_attribute *attribute, char *text)
{
	const struct announced *last = dev_get_drvdata(dev);

	return sysfs_emit(text, "%d\n", last && last->blanked);
}
static DEVICE_ATTR_RO(blanked);

static int probe_node(struct device *dev)
{
	static struct attribute *attributes[] = { &dev_attr_blanked.attr, NULL };
	static const struct attribute_group group = { .attrs = attributes };
	const char *name = dev_name(dev);
	struct announced *last;
	u32 top = maximum;
	/* First, so that it is there when the backlight is announced. */
	int err = devm_device_add_group(dev, &group);

	if (err)
		return err;
	device_property_read_string(dev, "label", &name);
	device_property_read_u32(dev, "max-brightness", &top);
	if (top < 1 || top > INT_MAX)
		return -EINVAL;
	last = add(dev, name, top);
	if (!IS_ERR(last))
		dev_set_drvdata(dev, last);
	return PTR_ERR_OR_ZERO(last);
}

static bool has_node;

static int probe(struct platform_device *pdev)
{
	unsigned int i;
	int err = 0;

	if (dev_fwnode(&pdev->dev)) {
		has_node = true;
		return probe_node(&pdev->dev);
	}
	for (i = 0; i < max(count, 1u) && !err; i++)
		err = PTR_ERR_OR_ZERO(add(&pdev->dev, count ? names[i] : "wledd", maximum));
	return err;
}

static const struct of_device_id nodes[] = { { .compatible = "wledd,placeholder" }, {} };
MODULE_DEVICE_TABLE(of, nodes);

/* wledd looks for this driver's name, and then does not poll bl_power. */
static struct platform_driver driver = {
	.probe = probe,
	.driver = {
		.name = "wledd-placeholder",
		.of_match_table = nodes,
		.probe_type = PROBE_FORCE_SYNCHRONOUS,
	},
};
static struct platform_device *device;

static int __init placeholder_init(void)
{
	int err = maximum < 1 ? -EINVAL : platform_driver_register(&driver);

	if (err || (has_node && !count))
		return err;
	device = platform_device_register_simple(driver.driver.name, PLATFORM_DEVID_NONE, NULL, 0);
	err = PTR_ERR_OR_ZERO(device);
	if (!err && !device->dev.driver) {
		platform_device_unregister(device);
		err = -ENODEV;
	}
	if (err)
		platform_driver_unregister(&driver);
	return err;
}

static void __exit placeholder_exit(void)
{
	platform_device_unregister(device);
	platform_driver_unregister(&driver);
}

module_init(placeholder_init);
module_exit(placeholder_exit);
MODULE_DESCRIPTION("Placeholder backlights for wledd to mirror");
MODULE_LICENSE("Dual MIT/GPL");
