// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Backlights that drive nothing. Desktops find them through udev and write to them,
 * and wledd mirrors them to the real chips. They come from the module's options, or
 * from devicetree nodes, which a panel can then name as its backlight.
 */
#include <linux/backlight.h>
#include <linux/module.h>
#include <linux/of.h>
#include <linux/platform_device.h>
#include <linux/property.h>

#define COMPATIBLE "wledd,placeholder"
#define MAX_PLACEHOLDERS 16
/* BACKLIGHT_POWER_ON and _OFF, which Linux 6.1 lacks. */
#define POWER_ON 0
#define POWER_OFF 4

static char *names[MAX_PLACEHOLDERS];
static unsigned int count;
module_param_array(names, charp, &count, 0444);
MODULE_PARM_DESC(names, "backlight names, separated by commas (default: wledd, unless the devicetree has one)");

static int maximum = 1000;
module_param(maximum, int, 0444);
MODULE_PARM_DESC(maximum, "max_brightness of each backlight (default: 1000)");

static const char *const scales[] = {
	[BACKLIGHT_SCALE_UNKNOWN] = "unknown",
	[BACKLIGHT_SCALE_LINEAR] = "linear",
	[BACKLIGHT_SCALE_NON_LINEAR] = "non-linear",
};

/* As the file `blanked` shows it. */
enum blanking { UNBLANKED, BLANKED, AWAITING_PANEL };

struct placeholder {
	enum blanking blanking;
	/* The user's bl_power. props.power is left to the panel. */
	int power;
	bool fixed_scale;
};

/* The core announces only brightness, and backlight_force_update() would deadlock on ops_lock. */
static void announce(struct backlight_device *backlight)
{
	char *environment[] = { "SOURCE=sysfs", NULL };

	kobject_uevent_env(&backlight->dev.kobj, KOBJ_CHANGE, environment);
	sysfs_notify(&backlight->dev.kobj, NULL, "bl_power");
	sysfs_notify(&backlight->dev.kobj, NULL, "actual_brightness");
}

static int update_status(struct backlight_device *backlight)
{
	struct placeholder *self = bl_get_data(backlight);
	enum blanking now = self->blanking;

	/* Without a node, the blanking would be that of any frame buffer, on any screen. */
	if (!backlight->dev.parent->of_node)
		return 0;
	if (!backlight_is_blank(backlight))
		now = UNBLANKED;
	else if (now != AWAITING_PANEL || backlight->props.state & BL_CORE_FBBLANK)
		now = BLANKED;
	if (now != self->blanking) {
		self->blanking = now;
		announce(backlight);
	}
	return 0;
}

static ssize_t bl_power_show(struct device *dev, struct device_attribute *attribute, char *text)
{
	const struct placeholder *self = dev_get_drvdata(dev);

	return sysfs_emit(text, "%d\n", READ_ONCE(self->power));
}

static ssize_t bl_power_store(struct device *dev, struct device_attribute *attribute,
			      const char *text, size_t size)
{
	struct backlight_device *backlight = to_backlight_device(dev);
	struct placeholder *self = dev_get_drvdata(dev);
	unsigned int power;
	int err = kstrtouint(text, 0, &power);

	if (err)
		return err;
	mutex_lock(&backlight->update_lock);
	if (power != self->power) {
		self->power = power;
		announce(backlight);
	}
	/* As with pwm-backlight, this lights one whose panel never comes. */
	if (power == POWER_ON && self->blanking == AWAITING_PANEL) {
		backlight->props.power = POWER_ON;
		update_status(backlight);
	}
	mutex_unlock(&backlight->update_lock);
	return size;
}
static DEVICE_ATTR_RW(bl_power);

static ssize_t scale_show(struct device *dev, struct device_attribute *attribute, char *text)
{
	return sysfs_emit(text, "%s\n", scales[to_backlight_device(dev)->props.scale]);
}

static ssize_t scale_store(struct device *dev, struct device_attribute *attribute,
			   const char *text, size_t size)
{
	int scale = sysfs_match_string(scales, text);

	if (scale < 0)
		return scale;
	to_backlight_device(dev)->props.scale = scale;
	return size;
}
static DEVICE_ATTR_RW(scale);

/* The core removes its files by name, and so removes these in their place. */
static int replace_file(struct backlight_device *backlight, const struct device_attribute *file)
{
	device_remove_file(&backlight->dev, file);
	return device_create_file(&backlight->dev, file);
}

static struct backlight_properties usual_properties(int top)
{
	return (struct backlight_properties){
		/* Desktops prefer this type to a GPU's raw device. */
		.type = BACKLIGHT_PLATFORM,
		.max_brightness = top,
		.brightness = top / 2,
		/* That of wledd's default curve. */
		.scale = BACKLIGHT_SCALE_NON_LINEAR,
	};
}

static int add(struct device *dev, const char *name, struct placeholder *self,
	       const struct backlight_properties *properties)
{
	static const struct backlight_ops ops = { .update_status = update_status };
	struct backlight_device *backlight;
	int err;

	backlight = devm_backlight_device_register(dev, name, dev, self, &ops, properties);
	if (IS_ERR(backlight))
		return PTR_ERR(backlight);
	/* The core's bl_power is the field that a panel sets, so the two could not be told apart. */
	err = replace_file(backlight, &dev_attr_bl_power);
	/* Only wledd knows the board's curve. */
	if (!err && !self->fixed_scale)
		err = replace_file(backlight, &dev_attr_scale);
	/* udev may have set the permissions of the files that have gone. */
	if (!err)
		kobject_uevent(&backlight->dev.kobj, KOBJ_ADD);
	return err;
}

static ssize_t blanked_show(struct device *dev, struct device_attribute *attribute, char *text)
{
	const struct placeholder *self = dev_get_drvdata(dev);

	return sysfs_emit(text, "%d\n", READ_ONCE(self->blanking));
}
static DEVICE_ATTR_RO(blanked);

/* A phandle proves nothing: in a tree that takes overlays, every node with a label has one. */
static bool is_named_by_a_panel(const struct device_node *node)
{
	struct device_node *panel;
	bool named = false;
	u32 handle;

	for_each_node_with_property(panel, "backlight")
		named |= of_device_is_available(panel) &&
			 !of_property_read_u32(panel, "backlight", &handle) && handle == node->phandle;
	return named;
}

/* A bad value is passed over, because a failed probe would leave the panel with no picture. */
static int probe_node(struct device *dev)
{
	static struct attribute *attributes[] = { &dev_attr_blanked.attr, NULL };
	static const struct attribute_group group = { .attrs = attributes };
	struct placeholder *self = devm_kzalloc(dev, sizeof(*self), GFP_KERNEL);
	struct backlight_properties properties;
	const char *name = dev_name(dev), *word;
	u32 top = maximum, level;

	if (!self)
		return -ENOMEM;
	device_property_read_string(dev, "label", &name);
	device_property_read_u32(dev, "max-brightness", &top);
	if (top < 1 || top > INT_MAX) {
		dev_warn(dev, "max-brightness %u is out of range; using %d\n", top, maximum);
		top = maximum;
	}
	properties = usual_properties(top);
	if (!device_property_read_u32(dev, "default-brightness", &level))
		properties.brightness = min(level, top);
	if (!device_property_read_string(dev, "wledd,scale", &word)) {
		int scale = match_string(scales, ARRAY_SIZE(scales), word);

		self->fixed_scale = scale >= 0;
		if (self->fixed_scale)
			properties.scale = scale;
		else
			dev_warn(dev, "wledd,scale is not linear, non-linear or unknown\n");
	}
	if (is_named_by_a_panel(dev->of_node)) {
		self->blanking = AWAITING_PANEL;
		properties.power = POWER_OFF;
	}
	dev_set_drvdata(dev, self);
	/* `blanked` first, so that it is there when the backlight is announced. */
	return devm_device_add_group(dev, &group) ?: add(dev, name, self, &properties);
}

/* Whether the devicetree has a placeholder with this label; with NULL, any. */
static bool has_node(const char *label)
{
	struct device_node *node;
	bool found = false;

	for_each_compatible_node(node, NULL, COMPATIBLE)
		found |= of_device_is_available(node) &&
			 (!label || of_property_match_string(node, "label", label) == 0);
	return found;
}

static int probe(struct platform_device *pdev)
{
	const struct backlight_properties properties = usual_properties(maximum);
	struct device *dev = &pdev->dev;
	unsigned int i;
	int err = 0;

	if (dev->of_node)
		return probe_node(dev);
	for (i = 0; i < max(count, 1u) && !err; i++) {
		const char *name = count ? names[i] : "wledd";
		struct placeholder *self;

		if (has_node(name))
			continue;
		self = devm_kzalloc(dev, sizeof(*self), GFP_KERNEL);
		err = self ? add(dev, name, self, &properties) : -ENOMEM;
	}
	return err;
}

static const struct of_device_id nodes[] = { { .compatible = COMPATIBLE }, {} };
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

	if (err || (has_node(NULL) && !count))
		return err;
	device = platform_device_register_simple(driver.driver.name, PLATFORM_DEVID_NONE, NULL, 0);
	/* A name that is taken must not cost a panel its backlight. */
	if (has_node(NULL))
		return 0;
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
