package wire

import (
	"fmt"
	"math"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

// MaxItems is the most blocks that one Listing or ReadRequest may name.
const MaxItems = 4096

// ItemBytes is about the encoded size of an Item. An Item's numbers are written as varints, since the names of empty
// blocks would otherwise add much to the cost of catching up.
const ItemBytes = 42

// A Bookmark is a place in the listing of a peer's log. The peer lists first the blocks that a mark names as open, and
// then the blocks after that mark. Only the peer interprets a Bookmark. With the zero Bookmark, the peer finds the
// place to start.
type Bookmark struct{ Mark, Next Position }

func (w *writer) bookmark(b Bookmark) {
	w.position(b.Mark)
	w.position(b.Next)
}

func (r reader) bookmark() Bookmark { return Bookmark{r.position(), r.position()} }

// A RequestID matches a Listing to its request.
type RequestID uint64

// A ListRequest asks for the names of the blocks that the receiver has accepted, other than those that the commits up
// to After have delivered. It is answered with one Listing.
type ListRequest struct {
	ID    RequestID
	After Index
	From  Bookmark
	Scope Scope
}

// A Scope says which blocks a listing names.
type Scope uint8

const (
	// BuiltOn lists only the history of the listing validator's own blocks and of its commits.
	BuiltOn Scope = iota
	// WithOffers also lists the history of the blocks that the validator offers.
	WithOffers
	// WithVotes lists all blocks that may have helped the validator to decide a slot.
	WithVotes
	// Scopes is the number of scopes.
	Scopes
)

// Encode implements Message.
func (m ListRequest) Encode() []byte {
	w := begin(kindListRequest, 35)
	w.U64(uint64(m.ID))
	w.U64(uint64(m.After))
	w.bookmark(m.From)
	w.U8(uint8(m.Scope))
	return w.Writer
}

func (r reader) listRequest() ListRequest {
	m := ListRequest{ID: RequestID(r.U64()), After: r.index(), From: r.bookmark(), Scope: Scope(r.U8())}
	if m.Scope >= Scopes {
		r.Fail(fmt.Errorf("scope %d is out of range", m.Scope))
	}
	return m
}

// An Item names one block in its sender's log.
type Item struct {
	Ref      dag.Ref
	Position Position
	Size     int
}

// A Sequel says what follows a Listing.
type Sequel uint8

// These are the sequels.
const (
	AskAgain Sequel = 1 + iota // The log has more blocks, from Listing.Next on.
	LogEnds
	Trimmed // The log no longer has what the request needs.
)

// A Listing names blocks in the order in which its sender accepted them.
type Listing struct {
	ID     RequestID
	Sequel Sequel
	Next   Bookmark
	Items  []Item
}

// Encode implements Message.
func (m Listing) Encode() []byte {
	w := begin(kindListing, 31+ItemBytes*len(m.Items))
	w.U64(uint64(m.ID))
	w.U8(uint8(m.Sequel))
	w.bookmark(m.Next)
	var previous Position
	codec.WriteList(&w.Writer, m.Items, func(item Item) {
		w.Varint(uint64(item.Ref.Round))
		w.Varint(uint64(item.Ref.Author))
		w.Raw(item.Ref.Digest[:])
		w.Varint(uint64(item.Position - previous))
		w.Varint(uint64(item.Size))
		previous = item.Position
	})
	return w.Writer
}

func (d Decoder) listing(r reader) Listing {
	m := Listing{ID: RequestID(r.U64()), Sequel: Sequel(r.U8()), Next: r.bookmark()}
	var position Position
	m.Items = codec.ReadList(r.Reader, 36, func() Item {
		ref := dag.Ref{
			Round:  dag.Round(r.Varint(maxRound)),
			Author: dag.Author(r.Varint(uint64(d.Committee.Size() - 1))),
			Digest: r.Digest(),
		}
		position += Position(r.Varint(math.MaxUint64))
		return Item{ref, position, int(r.Varint(limits.Message))}
	})
	r.atMost(len(m.Items), MaxItems)
	if m.Sequel < AskAgain || m.Sequel > Trimmed {
		r.Fail(fmt.Errorf("sequel %d is out of range", m.Sequel))
	}
	return m
}

// A ReadRequest asks for blocks by their positions in the receiver's Listing. It is
// answered with bundles.
type ReadRequest struct{ Positions []Position }

// Encode implements Message.
func (m ReadRequest) Encode() []byte {
	w := begin(kindReadRequest, 6+8*len(m.Positions))
	codec.WriteList(&w.Writer, m.Positions, w.position)
	return w.Writer
}
