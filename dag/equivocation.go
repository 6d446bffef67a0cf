package dag

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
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
	kindEquivocation codec.Kind = 131

	headerBytes       = refBytes + len(crypto.Signature{})
	equivocationBytes = 2 + 2*headerBytes
)

// Bytes returns the 214 bytes that encode e, for instance in a transaction.
func (e Equivocation) Bytes() []byte {
	w := codec.Begin(kindEquivocation, equivocationBytes)
	for _, h := range [...]Header{e.First, e.Second} {
		w.U16(uint16(h.Author))
		w.U64(uint64(h.Round))
		w.Digest(h.Body)
		w.Signature(h.Signature)
	}
	return w
}

// ParseEquivocation decodes [Equivocation.Bytes], and returns the proof only if it holds in c.
func ParseEquivocation(c *Committee, data []byte) (Equivocation, error) {
	switch {
	case len(data) >= 2 && (data[0] != codec.Version || codec.Kind(data[1]) != kindEquivocation):
		return Equivocation{}, fmt.Errorf("dag: invalid equivocation: it has version %d and kind %d, not %d and %d",
			data[0], data[1], codec.Version, kindEquivocation)
	case len(data) != equivocationBytes:
		return Equivocation{}, fmt.Errorf("dag: invalid equivocation: it has %d bytes, not %d", len(data), equivocationBytes)
	}
	r := codec.NewReader(data[2:]) // it cannot fail, since the length is right
	e := Equivocation{First: readHeader(r), Second: readHeader(r)}
	if err := e.Verify(c); err != nil {
		return Equivocation{}, err
	}
	return e, nil
}

func readHeader(r *codec.Reader) Header {
	return Header{Author: Author(r.U16()), Round: Round(r.U64()), Body: r.Digest(), Signature: r.Signature()}
}
