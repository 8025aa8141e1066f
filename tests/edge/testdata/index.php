<?php
// A front controller that routes as Symfony and WordPress do, on PHP's own parsing.
$method = strtoupper($_SERVER['REQUEST_METHOD']);
if ($method === 'POST') {
	$named = $_SERVER['HTTP_X_HTTP_METHOD_OVERRIDE'] ?? $_POST['_method'] ?? $_GET['_method'] ?? '';
	$method = is_string($named) && $named !== '' ? strtoupper($named) : $method;
}
$uri = $_SERVER['HTTP_X_ORIGINAL_URL'] ?? $_SERVER['REQUEST_URI'];
if (parse_url($uri) === false) {
	http_response_code(400);
	exit;
}
$path = preg_replace('~^/index\.php(?=/)~', '', rawurldecode(parse_url($uri, PHP_URL_PATH) ?? '/'));
$path = $_POST['rest_route'] ?? $_GET['rest_route'] ?? $path;
$action = $_GET['action'] ?? '';
$act = ['id' => $_SERVER['HTTP_X_ID'] ?? '', 'method' => $method, 'path' => is_string($path) ? $path : '/?', 'action' => is_string($action) ? $action : '?'];
file_put_contents(__DIR__ . '/../php.acts', json_encode($act, JSON_INVALID_UTF8_SUBSTITUTE) . "\n", FILE_APPEND);
