-- wrk script: rotates through credentials, checks every status, and ends with a line of JSON.
-- Arguments: a file of Authorization values, one a line, each perhaps with a tab and an address to claim;
-- the status to expect, or "sized" to count only the errors that wrk itself sees;
-- and the whole request, with CREDENTIAL in place of its Authorization value.

local requests, position = {}, 0

-- Global, so that done() can read them from each thread.
wrong, wrong_status, expected = 0, 0, nil

function init(args)
   local before, after = args[3]:match("^(.-)CREDENTIAL(.*)$")
   for line in io.lines(args[1]) do
      requests[#requests + 1] = before .. line:gsub("\t", "\r\nX-Forwarded-For: ") .. after
   end
   expected = tonumber(args[2])
   if not expected then
      response = nil
   end
end

function request()
   position = position % #requests + 1
   return requests[position]
end

function response(status)
   if status ~= expected then
      wrong, wrong_status = wrong + 1, status
   end
end

local threads = {}

function setup(thread)
   threads[#threads + 1] = thread
end

function done(summary, latency)
   local total_wrong, example = 0, 0
   for _, thread in ipairs(threads) do
      total_wrong = total_wrong + thread:get("wrong")
      example = math.max(example, thread:get("wrong_status"))
   end
   local errors = summary.errors
   if not threads[1]:get("expected") then
      total_wrong = errors.status
   end
   print(string.format(
      '{"requests":%d,"bytes":%.0f,"duration_us":%d,"p99_us":%d,"wrong":%d,"wrong_status":%d,"socket_errors":%d}',
      summary.requests, summary.bytes, summary.duration, latency:percentile(99), total_wrong, example,
      errors.connect + errors.read + errors.write + errors.timeout
   ))
end
