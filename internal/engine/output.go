package engine

import (
	"github.com/odontoceti-bft/odontoceti/committer"
	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// Output is what the driver must do, in the order of the fields. It is valid
// until the next call to the engine.
type Output struct {
	// Entries are to be appended to the log. If Sync is set, the driver makes
	// them and all before them durable, and then calls [Engine.Durable].
	Entries []Entry
	Sync    bool

	Sends []Send
	// Jobs are answers to be read from the log. The driver may drop them.
	Jobs []Job

	// Draft, unless it is nil, is to be signed for [Engine.BlockSigned], and Attest, unless it is zero,
	// for [Engine.CommitSigned]. No other of its kind follows until then.
	Draft  *dag.Draft
	Attest Attest

	Progress Progress
	// Acks tell submitters of their commits.
	Acks         []author.Ack
	Certificates []wire.Certificate

	// Decisions are the slots just sequenced, for observers.
	Decisions []committer.Decision
	// Wake is when to call [Engine.Advance] again at the latest.
	Wake alarm.Alarm
	// Idle is set if a submission calls for an Advance. Otherwise it is enough to
	// submit just before the next one.
	Idle bool
}

// Progress is what the application may be shown: the durable part of the log.
type Progress struct {
	Readable wire.Position // its end
	// Committed is its last commit, or if Ended the last of the epoch.
	Committed wire.Index
	Ended     bool
}

// The outbox's types are part of a driver's dealings with the engine.
type (
	// A Ticket numbers a submitted transaction.
	Ticket = author.Ticket
	// A Leftover is a transaction that missed its epoch.
	Leftover = author.Leftover
)

// An Entry is a record and the bytes that are stored for it, which may be packed.
type Entry struct {
	Record wire.Record
	Bytes  []byte
	// Tail follows Bytes in the storage. It is part of the record's own block, or empty.
	Tail []byte
}

// Size returns how many bytes are stored.
func (e Entry) Size() int { return len(e.Bytes) + len(e.Tail) }

// A Send is a message for a peer.
type Send struct {
	To    dag.Author
	Bytes []byte
}

// An Attest names a commit to sign, which is logged before End.
type Attest struct {
	Index wire.Index
	End   wire.Position
}

// A Job is an answer that the engine has allowed. Exactly one of Blocks, Read
// and List is set, and is answered from the records before End.
type Job struct {
	To dag.Author
	// Blocks are sent one by one, and Read in bundles.
	Blocks, Read []wire.Position
	// Short is set if they may be sent as short blocks.
	Short bool
	// Spell, if set, is answered from Blocks, which are not sent themselves.
	Spell *wire.SpellRequest
	// List leaves out the blocks for which Omit holds, if it is set. Any goroutine may call it.
	List *wire.ListRequest
	Omit func(wire.Position) bool
	End  wire.Position
}

func (o *Output) send(to dag.Author, m wire.Message) { o.Sends = append(o.Sends, Send{to, m.Encode()}) }

// reset empties o and keeps its buffers.
func (o *Output) reset() {
	*o = Output{
		Entries: emptied(o.Entries), Sends: emptied(o.Sends), Jobs: emptied(o.Jobs), Acks: o.Acks[:0],
		Certificates: emptied(o.Certificates), Decisions: emptied(o.Decisions),
	}
}

func emptied[T any](s []T) []T {
	clear(s)
	return s[:0]
}
