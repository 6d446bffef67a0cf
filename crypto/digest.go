// Package crypto provides the digests, keys and signatures that validators use. Digests are BLAKE3
// hashes, and signatures are Ed25519. Signatures are verified by the rules of ZIP-215, so that
// every implementation accepts exactly the same ones.
//
// A validator makes its key once with [GenerateKey], saves it with [WriteKeyFile], and loads it at
// each start with [ReadKeyFile]. Any standard [crypto.Signer] with an Ed25519 public key works too,
// so the key may also live in a hardware module.
package crypto

import (
	"encoding/hex"
	"fmt"

	"lukechampine.com/blake3"
)

// A Digest is a 256-bit BLAKE3 hash. Its text form is hexadecimal.
type Digest [32]byte

// Hash returns the digest of data for one purpose, which domain names. It is BLAKE3(domain ‖
// BLAKE3(data)). The inner hash has a fixed length, so no two pairs of a domain and data give the
// outer hash the same input.
func Hash(domain string, data []byte) Digest {
	inner := blake3.Sum256(data)
	var buffer [64]byte // on the stack, and large enough for the project's domains
	outer := append(buffer[:0], domain...)
	outer = append(outer, inner[:]...)
	return blake3.Sum256(outer)
}

// String returns d in hexadecimal.
func (d Digest) String() string { return hex.EncodeToString(d[:]) }

// MarshalText returns d in hexadecimal.
func (d Digest) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, d[:]), nil }

// UnmarshalText reads a hexadecimal digest.
func (d *Digest) UnmarshalText(text []byte) error { return decodeHex(d[:], text, "digest") }

// decodeHex fills dst from text, or leaves it untouched.
func decodeHex(dst, text []byte, what string) error {
	if len(text) != hex.EncodedLen(len(dst)) {
		return fmt.Errorf("crypto: a %s is %d hexadecimal digits, not %d characters", what, hex.EncodedLen(len(dst)), len(text))
	}
	raw, err := hex.AppendDecode(nil, text)
	if err != nil {
		return fmt.Errorf("crypto: bad %s: %w", what, err)
	}
	copy(dst, raw)
	return nil
}
