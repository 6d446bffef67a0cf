package main

import (
	"encoding/binary"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// A roster is one choice of validators by the admin.
type roster struct {
	// Number counts the choices from 0, so that none can be replayed. The chain's epoch
	// would not do, since choosing the same validators again starts none.
	Number     uint64
	Validators []chain.Validator
}

// append encodes r: number (8) | count (4) | for each: key (32) | stake (8) | length (4) | address.
func (r roster) append(out []byte) []byte {
	out = binary.BigEndian.AppendUint64(out, r.Number)
	out = binary.BigEndian.AppendUint32(out, uint32(len(r.Validators)))
	for _, v := range r.Validators {
		out = append(out, v.Key[:]...)
		out = binary.BigEndian.AppendUint64(out, uint64(v.Stake))
		out = appendString(out, v.Addr)
	}
	return out
}

func (r *roster) read(in *cryptobyte.String) bool {
	var count uint32
	if !in.ReadUint64(&r.Number) || !in.ReadUint32(&count) {
		return false
	}
	for range count {
		var (
			v      chain.Validator
			length uint32
			addr   []byte
		)
		if !in.CopyBytes(v.Key[:]) || !in.ReadUint64((*uint64)(&v.Stake)) || !in.ReadUint32(&length) ||
			!in.ReadBytes(&addr, int(length)) {
			return false
		}
		v.Addr = string(addr)
		r.Validators = append(r.Validators, v)
	}
	return true
}
