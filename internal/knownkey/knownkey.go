// Package knownkey spares an application's signer the calls that only ask for its public key.
// A signer may be a hardware module, for which each call is slow and may fail.
package knownkey

import (
	stdcrypto "crypto"
	"crypto/ed25519"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Signer is a signer whose public key has already been asked for.
type Signer struct {
	crypto.Signer
	Key crypto.PublicKey
}

// Public returns Key, without calling the signer.
func (s Signer) Public() stdcrypto.PublicKey { return ed25519.PublicKey(s.Key[:]) }
