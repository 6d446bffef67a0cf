package dag

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

// An Equivocation is proof that a validator signed two blocks for one round.
type Equivocation struct {
	First  Header `json:"first"`
	Second Header `json:"second"`
}

// Verify returns nil only if e proves that member e.First.Author of c
// equivocated.
func (e Equivocation) Verify(c *Committee) error {
	if e.First.Author != e.Second.Author || e.First.Round != e.Second.Round {
		return errors.New("dag: no equivocation: the blocks differ in author or round")
	}
	if e.First.Body == e.Second.Body {
		return errors.New("dag: no equivocation: the blocks are the same")
	}
	if err := e.First.Verify(c); err != nil {
		return err
	}
	return e.Second.Verify(c)
}

// An equivocation is encoded, big-endian, as
//
//	version u8 | kind u8 | twice: author u16, round u64, body [32], signature [64]
const (
	kindEquivocation = 131

	headerBytes       = refBytes + len(crypto.Signature{})
	equivocationBytes = 2 + 2*headerBytes
)

// Bytes returns the 214 bytes that encode e, for instance in a transaction.
func (e Equivocation) Bytes() []byte {
	out := append(make([]byte, 0, equivocationBytes), formatVersion, kindEquivocation)
	for _, h := range [...]Header{e.First, e.Second} {
		out = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(out, uint16(h.Author)), uint64(h.Round))
		out = append(append(out, h.Body[:]...), h.Signature[:]...)
	}
	return out
}

// ParseEquivocation decodes [Equivocation.Bytes], and returns the proof only if it holds in c.
func ParseEquivocation(c *Committee, data []byte) (Equivocation, error) {
	switch {
	case len(data) >= 2 && (data[0] != formatVersion || data[1] != kindEquivocation):
		return Equivocation{}, fmt.Errorf("dag: invalid equivocation: it has version %d and kind %d, not %d and %d",
			data[0], data[1], formatVersion, kindEquivocation)
	case len(data) != equivocationBytes:
		return Equivocation{}, fmt.Errorf("dag: invalid equivocation: it has %d bytes, not %d", len(data), equivocationBytes)
	}
	e := Equivocation{First: decodeHeader(data[2:]), Second: decodeHeader(data[2+headerBytes:])}
	if err := e.Verify(c); err != nil {
		return Equivocation{}, err
	}
	return e, nil
}

func decodeHeader(data []byte) Header {
	return Header{
		Author: Author(binary.BigEndian.Uint16(data)), Round: Round(binary.BigEndian.Uint64(data[2:])),
		Body: crypto.Digest(data[10:]), Signature: crypto.Signature(data[refBytes:]),
	}
}
