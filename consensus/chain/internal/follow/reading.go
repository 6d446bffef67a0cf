package follow

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A Supplier is a source or a peer.
type Supplier struct {
	// source is an index into the node's sources, or -1 if the supplier is a peer.
	source int
	peer   crypto.PublicKey
}

// nobody takes the place of the supplier in a complaint that the node has no supplier.
var nobody = Supplier{source: -1}

func peerSupplier(key crypto.PublicKey) Supplier { return Supplier{source: -1, peer: key} }

func (s Supplier) isPeer() bool { return s.source < 0 }

func (s Supplier) String() string {
	if s == nobody {
		return "no supplier"
	}
	if s.isPeer() {
		return "peer " + s.peer.String()
	}
	return fmt.Sprint("source ", s.source)
}

func setOf(suppliers []Supplier) map[Supplier]bool {
	set := make(map[Supplier]bool, len(suppliers))
	for _, s := range suppliers {
		set[s] = true
	}
	return set
}

// A FeedID names a feed from a source, for as long as the node runs.
type FeedID uint64

// A Read asks the driver for the next Size bytes of a source's feed. The first Read of a feed opens it. The driver
// answers with [Follower.SourceRead] once it has all the bytes, or with [Follower.SourceEnded].
type Read struct {
	Feed   FeedID
	Source int
	Query  format.Query
	Size   int
}

// Actions are what the driver must do with the feeds of sources.
type Actions struct {
	Reads []Read
	// Closes are the feeds that are no longer read. A Read of such a feed that is under way needs no answer.
	Closes []FeedID
}

var errCutShort = errors.New("the feed ends in the middle of an item")

// A parser is a [format.FeedParser], a [format.ReceiptsParser] or a [format.HeaderParser].
type parser interface {
	Need() int
	BetweenItems() bool
	Take(field []byte) (*format.Entry, error)
}

// A reading is one open feed. It asks its supplier for bytes only when it needs them for the next
// entry, so a supplier cannot make it hold more than that entry and one reply.
type reading struct {
	id       FeedID
	supplier Supplier
	parser   parser
	// cursor holds the feed's query. If the supplier is a peer, each reply moves the cursor on.
	cursor format.FeedCursor
	// pastTrusted is set if the feed is verified from the trusted header or a later header, and so cannot be a fork
	// that was signed with the keys of former validators.
	pastTrusted bool

	// field has the bytes of the parser's next field that have come so far, and piece has the rest of a peer's last
	// reply.
	field, piece []byte
	// asked is set while a source owes bytes, and call is set while a peer owes a reply.
	asked bool
	call  *mesh.Call
	// drained is set once the supplier has nothing after piece.
	drained bool

	// ended is set once no entry will follow. err then says why, and is nil if the feed was complete.
	ended bool
	err   error
}

func (r *reading) end(err error) {
	r.ended = true
	r.err = err
}

// A reader opens feeds, and turns their bytes into verified entries.
type reader struct {
	mesh    *mesh.Mesh
	trusted format.Trusted
	lastID  FeedID
	// ofSources has the open feeds of sources.
	ofSources map[FeedID]*reading
	actions   Actions
	// outdated is nil unless a signed header has had settings that this release does not know.
	outdated error
}

// open begins a feed whose entries are verified from a place on.
func (rd *reader) open(s Supplier, from format.Place, q format.Query) *reading {
	q.Trusted = from.Height
	r := rd.openWith(s, format.NewFeedParser(from), q)
	r.pastTrusted = from.Height >= rd.trusted.Height
	return r
}

func (rd *reader) openWith(s Supplier, p parser, q format.Query) *reading {
	rd.lastID++
	r := &reading{id: rd.lastID, supplier: s, parser: p, cursor: format.FeedCursor{Query: q}}
	if !s.isPeer() {
		rd.ofSources[r.id] = r
	}
	return r
}

func (rd *reader) close(r *reading) {
	if r.supplier.isPeer() {
		rd.mesh.Cancel(r.call)
		return
	}
	delete(rd.ofSources, r.id)
	rd.actions.Closes = append(rd.actions.Closes, r.id)
}

// next returns the next entry of a feed. It returns nil if the feed has ended, or if it must wait for bytes.
func (rd *reader) next(now time.Time, r *reading) *format.Entry {
	if r.call != nil && r.call.Done() {
		r.takeReply()
	}
	for !r.ended {
		field, whole := r.nextField()
		if !whole {
			rd.askForMore(now, r)
			return nil
		}
		entry, err := r.parser.Take(field)
		// Only a FeedParser's entries are checked against the trusted header. The entries of the other parsers are
		// compared with headers that have passed this check.
		if entry != nil && entry.Signers != nil {
			err = rd.trusted.Admits(entry.Header, entry.Beyond.Epoch)
		}
		if errors.Is(err, format.ErrOutdated) && r.pastTrusted {
			rd.outdated = err
		}
		if err != nil {
			r.end(err)
		} else if entry != nil {
			return entry
		}
	}
	return nil
}

// nextField returns the parser's next field, if all of it has come.
func (r *reading) nextField() (field []byte, whole bool) {
	need := r.parser.Need()
	if len(r.piece) > 0 {
		// The bytes are copied because the application may keep a body, which must not keep the whole reply in memory.
		size := min(len(r.piece), need-len(r.field))
		r.field = slices.Grow(r.field, need-len(r.field))
		r.field = append(r.field, r.piece[:size]...)
		r.piece = r.piece[size:]
	}
	if len(r.field) < need {
		return nil, false
	}
	field = r.field
	r.field = nil
	return field, true
}

func (rd *reader) askForMore(now time.Time, r *reading) {
	switch {
	case r.drained && len(r.field) == 0 && r.parser.BetweenItems():
		r.end(nil)
	case r.drained:
		r.end(errCutShort)
	case r.asked || r.call != nil:
	case r.supplier.isPeer():
		r.call = rd.mesh.Call(now, r.supplier.peer, mesh.FeedRequest{Cursor: r.cursor})
	default:
		r.asked = true
		read := Read{Feed: r.id, Source: r.supplier.source, Query: r.cursor.Query, Size: r.parser.Need()}
		rd.actions.Reads = append(rd.actions.Reads, read)
	}
}

// takeReply takes a peer's answer. Unlike a source's feed, a peer's feed ends at the peer's newest block.
func (r *reading) takeReply() {
	content, err := r.call.Result()
	r.call = nil
	if err != nil {
		r.end(err)
		return
	}
	reply, err := mesh.DecodeFeedReply(content)
	if err != nil {
		r.end(err)
		return
	}
	// A peer moves the cursor, but must not change the kind of feed. By setting HeadersOnly it could make the node
	// repeat its requests more often.
	reply.Next.HeadersOnly = r.cursor.HeadersOnly
	reply.Next.Receipts = r.cursor.Receipts
	reply.Next.Strong = r.cursor.Strong
	r.cursor = reply.Next
	r.piece = reply.Pieces
	r.drained = reply.Next.Done || len(reply.Pieces) == 0
}
