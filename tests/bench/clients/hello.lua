-- For wrk: counts the replies that are right, and reports those that are not.

local threads = {}
right, wrong = 0, 0

function setup(thread)
  table.insert(threads, thread)
end

function response(status, _, body)
  if status == 200 and body == "Hello, world!" then right = right + 1 else wrong = wrong + 1 end
end

function done(summary)
  local errors = summary.errors
  local good, bad = 0, errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do
    good, bad = good + thread:get("right"), bad + thread:get("wrong")
  end
  print(string.format("right %d wrong %d", good, bad))
end
