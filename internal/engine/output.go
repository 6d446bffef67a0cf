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

	// Draft, unless it is nil, is a block to sign, and the driver answers with [Engine.BlockSigned]. Attest, unless
	// it is zero, is a commit to sign, and the driver answers with [Engine.CommitSigned]. The engine asks for no
	// other signature of the same kind until it has the answer.
	Draft  *dag.Draft
	Attest Attest

	Progress Progress
	// Acks say which commits have delivered submitted transactions.
	Acks         []author.Ack
	Certificates []wire.Certificate

	// Decisions are the slots that the cursor has passed in this step. They are only for observers.
	Decisions []committer.Decision
	// Wake is when to call [Engine.Advance] again at the latest.
	Wake alarm.Alarm
	// Idle is set if the engine is making no rounds, so that the driver must call Advance after a submission.
	// Otherwise it is enough to submit just before the next Advance.
	Idle bool
}

// Progress is what the application may be shown: the durable part of the log.
type Progress struct {
	Readable wire.Position // the end of the durable records
	// Committed is the last durable commit. If Ended is set, it is the last commit of the epoch.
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

// A Job is an answer to a peer that the driver must read from the log. Exactly one of Blocks, Read and List is set.
// The driver may use only the records before End.
type Job struct {
	To dag.Author
	// The blocks at the positions in Blocks are sent one by one, and those in Read are sent in bundles.
	Blocks, Read []wire.Position
	// Short is set if the blocks may be sent as short blocks, without the digests of their parents.
	Short bool
	// Digests, if set, asks for the digests of some parents of the block in Blocks. The block itself is then not
	// sent.
	Digests *wire.DigestRequest
	// List asks for a page of the names of the blocks in the log. The page leaves out the blocks for which Omit
	// returns true, if Omit is set. Any goroutine may call Omit.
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
