-- For wrk: as hello.lua, but each reply must be the file that is named after "--".

dofile((debug.getinfo(1, "S").source:sub(2):gsub("file.lua$", "hello.lua")))

local wanted

function init(args)
  wanted = assert(io.open(args[#args], "rb")):read("*a")
end

function response(status, _, body)
  if status == 200 and body == wanted then right = right + 1 else wrong = wrong + 1 end
end
