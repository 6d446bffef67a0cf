// Package keyclass tells when different Ed25519 public keys have one secret.
package keyclass

import "github.com/oasisprotocol/curve25519-voi/curve"

// A Class is the same for a point A in any encoding, for -A, and for either plus
// a point of small order. Whoever can sign for one of these can sign for all:
// ZIP-215 ignores the small-order part, and the stricter check of TLS is passed
// in a few tries.
type Class [32]byte

// Of returns the class of key, or an error if it is not on the curve.
func Of(key [32]byte) (Class, error) {
	var point curve.EdwardsPoint
	if _, err := point.SetCompressedY((*curve.CompressedEdwardsY)(&key)); err != nil {
		return Class{}, err
	}
	var class curve.CompressedEdwardsY
	class.SetEdwardsPoint(point.MulByCofactor(&point))
	class[31] &^= 0x80 // the sign
	return Class(class), nil
}
