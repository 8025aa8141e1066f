<?php
define('DB_NAME', 'blog');
define('DB_USER', 'root');
define('DB_PASSWORD', '');
define('DB_HOST', 'localhost:SOCKET');
$table_prefix = 'wp_';

define('WP_HOME', 'http://' . $_SERVER['HTTP_HOST']);
define('WP_SITEURL', WP_HOME);
define('WP_ENVIRONMENT_TYPE', 'local'); // Application passwords work without TLS.
define('DISALLOW_UNFILTERED_HTML', true);

// No request and no mail leaves: no update check, no ping, no call to itself.
define('DISABLE_WP_CRON', true);
$GLOBALS['wp_filter']['pre_http_request'][0][] = ['accepted_args' => 0, 'function' => fn() => new WP_Error('offline')];
$GLOBALS['wp_filter']['pre_wp_mail'][0][] = ['accepted_args' => 0, 'function' => fn() => true];

defined('ABSPATH') || define('ABSPATH', __DIR__ . '/');
require ABSPATH . 'wp-settings.php';
