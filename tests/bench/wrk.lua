-- Arguments: a file of request formats separated by NUL, the number of agents, and a seed.
local formats, agents = {}, 0

function init(args)
	local file = assert(io.open(args[1], "rb"))
	for format in file:read("*a"):gmatch("%Z+") do
		formats[#formats + 1] = format
	end
	file:close()
	agents = tonumber(args[2])
	math.randomseed(tonumber(args[3]))
	print("starting")
	io.stdout:flush()
end

function request()
	local n = math.random(agents) - 1
	return formats[n % #formats + 1]:format(n, n)
end

function done(summary, latency)
	local errors = summary.errors
	print(string.format(
		'{"requests":%d,"refused":%d,"socket_errors":%d,"duration_us":%d,"p50_us":%d,"p99_us":%d}',
		summary.requests, errors.status, errors.connect + errors.read + errors.write + errors.timeout,
		summary.duration, latency:percentile(50), latency:percentile(99)))
end
