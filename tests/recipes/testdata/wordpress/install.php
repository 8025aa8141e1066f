<?php
// Installs the blog in the folder $argv[1], and writes the users file $argv[2].
[, $folder, $usersFile] = $argv;
$_SERVER['HTTP_HOST'] = 'localhost';
define('WP_INSTALLING', true);
require "$folder/wp-load.php";
require "$folder/wp-admin/includes/upgrade.php";

wp_install('Blog', 'owner', 'owner@example.com', false, '', wp_generate_password());
update_option('permalink_structure', '/%postname%/');

$rows = ['email,username,password,own_password'];
foreach (['ada' => 'administrator', 'grace' => 'author'] as $login => $role) {
    $email = "$login@example.com";
    $id = wp_insert_user(['user_login' => $login, 'user_email' => $email, 'user_pass' => "login-of-$login", 'role' => $role]);
    $password = fn($name) => WP_Application_Passwords::create_new_application_password($id, ['name' => $name])[0];
    $rows[] = implode(',', [$email, $login, $password('gateway'), $password('script')]);
}
file_put_contents($usersFile, implode("\n", $rows) . "\n");
