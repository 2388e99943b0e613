// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Backlights that drive nothing. Desktops find them through udev and write to them,
 * and wledd mirrors them to the real chips.
 */
#include <linux/backlight.h>
#include <linux/module.h>
#include <linux/platform_device.h>

#define MAX_PLACEHOLDERS 16

static char *names[MAX_PLACEHOLDERS] = { "wledd" };
static unsigned int count = 1;
module_param_array(names, charp, &count, 0444);
MODULE_PARM_DESC(names, "backlight names, separated by commas (default: wledd)");

static int maximum = 1000;
module_param(maximum, int, 0444);
MODULE_PARM_DESC(maximum, "max_brightness of each backlight (default: 1000)");

static int announced_power[MAX_PLACEHOLDERS];

/*
 * The backlight core announces brightness writes but not bl_power. It calls this with
 * ops_lock held, so backlight_force_update() would deadlock.
 */
static int announce_power(struct backlight_device *backlight)
{
	int *announced = bl_get_data(backlight);
	char *environment[] = { "SOURCE=sysfs", NULL };

	if (*announced == backlight->props.power)
		return 0;
	*announced = backlight->props.power;
	kobject_uevent_env(&backlight->dev.kobj, KOBJ_CHANGE, environment);
	sysfs_notify(&backlight->dev.kobj, NULL, "bl_power");
	sysfs_notify(&backlight->dev.kobj, NULL, "actual_brightness");
	return 0;
}

static const struct backlight_ops ops = { .update_status = announce_power };

static int probe(struct platform_device *pdev)
{
	const struct backlight_properties properties = {
		/* Desktops prefer this type to a GPU's raw device. */
		.type = BACKLIGHT_PLATFORM,
		.max_brightness = maximum,
		.brightness = maximum / 2,
	};
	struct backlight_device *backlight;
	unsigned int i;

	for (i = 0; i < count; i++) {
		backlight = devm_backlight_device_register(&pdev->dev, names[i], &pdev->dev,
							   &announced_power[i], &ops, &properties);
		if (IS_ERR(backlight))
			return PTR_ERR(backlight);
	}
	return 0;
}

/* wledd looks for this name in a backlight's path, and then does not poll bl_power. */
static struct platform_driver driver = { .driver.name = "wledd-placeholder" };
static struct platform_device *device;

static int __init placeholder_init(void)
{
	if (maximum < 1)
		return -EINVAL;
	device = platform_create_bundle(&driver, probe, NULL, 0, NULL, 0);
	return PTR_ERR_OR_ZERO(device);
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
