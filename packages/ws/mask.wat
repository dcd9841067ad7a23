;; XORs the start of its memory with a repeating 32-bit key, 64 bytes a round.
;; `deno task build:wasm` turns this into mask_wasm.ts.
(module
  (memory (export "memory") 1 1)
  (func (export "mask") (param $length i32) (param $key i32)
    (local $at i32) (local $keys v128)
    (local.set $keys (i32x4.splat (local.get $key)))
    (loop $round
      (v128.store offset=0 (local.get $at)
        (v128.xor (v128.load offset=0 (local.get $at)) (local.get $keys)))
      (v128.store offset=16 (local.get $at)
        (v128.xor (v128.load offset=16 (local.get $at)) (local.get $keys)))
      (v128.store offset=32 (local.get $at)
        (v128.xor (v128.load offset=32 (local.get $at)) (local.get $keys)))
      (v128.store offset=48 (local.get $at)
        (v128.xor (v128.load offset=48 (local.get $at)) (local.get $keys)))
      (local.set $at (i32.add (local.get $at) (i32.const 64)))
      (br_if $round (i32.lt_u (local.get $at) (local.get $length))))))
