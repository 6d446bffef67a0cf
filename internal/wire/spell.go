package wire

import (
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A SpellRequest asks the sender of a short block for the digests of the parents by some authors.
type SpellRequest struct {
	Block   dag.Ref
	Authors Members
}

// Encode implements Message.
func (m SpellRequest) Encode() []byte {
	w := begin(kindSpellRequest, 2+refBytes+len(m.Authors))
	w.ref(m.Block)
	w.Raw(m.Authors)
	return w.Writer
}

// A Spelling answers a [SpellRequest], with the digests in the order of the block's parents.
type Spelling struct {
	SpellRequest
	Digests []crypto.Digest
}

// Spell returns the answer to a request, given the block that it names.
func (m SpellRequest) Spell(b *dag.Block) Spelling {
	answer := Spelling{SpellRequest: m}
	for _, p := range b.Parents() {
		if m.Authors.Has(p.Author) {
			answer.Digests = append(answer.Digests, p.Digest)
		}
	}
	return answer
}

// Encode implements Message.
func (m Spelling) Encode() []byte {
	w := begin(kindSpelling, 6+refBytes+len(m.Authors)+digestBytes*len(m.Digests))
	w.ref(m.Block)
	w.Raw(m.Authors)
	codec.WriteList(&w.Writer, m.Digests, w.Digest)
	return w.Writer
}

func (d Decoder) spellRequest(r reader) SpellRequest {
	return SpellRequest{Block: r.ref(), Authors: r.members(d.Committee)}
}

func (d Decoder) spelling(r reader) Spelling {
	m := Spelling{SpellRequest: d.spellRequest(r), Digests: codec.ReadList(r.Reader, digestBytes, r.Digest)}
	r.atMost(len(m.Digests), d.Committee.Size())
	return m
}
