package main

import (
	"encoding/binary"

	"golang.org/x/crypto/cryptobyte"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
)

// A roster is a whole set of validators, as the admin has chosen it.
type roster []chain.Validator

// append encodes r: count (4) | for each: key (32) | stake (8) | length (4) | address.
func (r roster) append(out []byte) []byte {
	out = binary.BigEndian.AppendUint32(out, uint32(len(r)))
	for _, v := range r {
		out = append(out, v.Key[:]...)
		out = binary.BigEndian.AppendUint64(out, uint64(v.Stake))
		out = appendString(out, v.Addr)
	}
	return out
}

func (r *roster) read(in *cryptobyte.String) bool {
	var count uint32
	if !in.ReadUint32(&count) {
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
		*r = append(*r, v)
	}
	return true
}
