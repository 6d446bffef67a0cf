package wire

import (
	"bytes"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// A Bundle is a list of blocks that travel together, so that they can be verified together.
type Bundle struct{ Blocks []*dag.Block }

// Encode implements Message. Every release can read the result.
func (m Bundle) Encode() []byte {
	return encodeBundle(kindBundle, m.Blocks, (*dag.Block).Bytes)
}

// EncodeShort encodes the bundle with short blocks, each of which leaves out the digests that the blocks before it have
// shown. The result can be decoded by itself, and gives the same Bundle.
func (m Bundle) EncodeShort(c *dag.Committee) []byte {
	var names Names
	return encodeBundle(kindShortBundle, m.Blocks, func(b *dag.Block) []byte {
		if !HasShortForm(c, b) || names.bytes(c) > mostBundleNames/2 {
			return b.Bytes()
		}
		w := begin(kindShort, ShortSize(c, b))
		names.shorten(&w, c, b)
		w.Raw(Payload(b))
		return w.Writer
	})
}

func encodeBundle(kind codec.Kind, blocks []*dag.Block, encode func(*dag.Block) []byte) []byte {
	encoded := make([][]byte, len(blocks))
	size := 6
	for i, b := range blocks {
		encoded[i] = encode(b)
		size += 4 + len(encoded[i])
	}
	w := begin(kind, size)
	codec.WriteList(&w.Writer, encoded, w.Bytes)
	return w.Writer
}

// IsBulk reports whether a message is costly to decode, so that such a message can be dropped unread if it was not
// asked for.
func IsBulk(data []byte) bool { return isKind(data, kindBundle) || isKind(data, kindShortBundle) }

func (d Decoder) bundle(r reader, parse func([]byte) (*dag.Block, error)) (m Bundle) {
	for n := r.Count(4); n > 0 && r.Err() == nil; n-- {
		b, err := parse(r.Bytes())
		r.Fail(err)
		m.Blocks = append(m.Blocks, b)
	}
	if r.Err() == nil {
		r.Fail(d.checkAll(m.Blocks))
	}
	return m
}

// wholeBlock parses a copy of a block's bytes, so that one small block does not keep the whole bundle in memory.
func (d Decoder) wholeBlock(data []byte) (*dag.Block, error) {
	return dag.ParseBlock(d.Committee, bytes.Clone(data))
}

// mostBundleNames bounds the memory for the names of a short bundle.
const mostBundleNames = 4 * limits.Message

// shortBundle decodes a bundle of short blocks. It refuses a bundle whose rebuilt blocks would not have fitted into one
// message, so that a small message cannot take much memory.
func (d Decoder) shortBundle(r reader) Bundle {
	var names Names
	room := limits.Message
	return d.bundle(r, func(data []byte) (b *dag.Block, err error) {
		if isKind(data, kindShort) {
			b, err = d.shortBlock(data, &names)
		} else {
			b, err = d.wholeBlock(data)
		}
		if err != nil {
			return nil, err
		}
		room -= len(b.Bytes())
		if room < 0 || names.bytes(d.Committee) > mostBundleNames {
			return nil, fmt.Errorf("its blocks have more than %d bytes in all, or too many rounds", limits.Message)
		}
		return b, nil
	})
}

func (d Decoder) shortBlock(data []byte, names *Names) (*dag.Block, error) {
	r := openAs(kindShort, data)
	s := r.short(d.Committee, data)
	if err := r.Finish("short block"); err != nil {
		return nil, err
	}
	names.Learn(s)
	return names.Rebuild(s)
}
