package machine

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A Job is the slow part of the answer to a peer's request. It is one of the types below.
type Job interface{ isJob() }

type (
	// ServeFeed reads a part of a feed for a peer. It is answered by [Machine.FeedServed], with the result of
	// [ServeFeed.Read].
	ServeFeed struct {
		request  mesh.Request
		contents store.Contents
		cursor   format.FeedCursor
	}
	// MakeCheckpoint asks the running Core for the checkpoint of a commit, and waits for at most tuning.AnswerTimeout.
	// It is answered by [Machine.CheckpointMade], even if that Core has stopped.
	MakeCheckpoint struct {
		request mesh.Request
		Commit  consensus.Index
	}
	// CheckTransactions has the driver check the transactions that a peer passes on. If all are valid, the driver gives
	// each transaction that the application admits to [Machine.Adopt]. The job is answered by
	// [Machine.TransactionsChecked].
	CheckTransactions struct {
		request      mesh.Request
		Transactions []string
	}
)

func (ServeFeed) isJob()         {}
func (MakeCheckpoint) isJob()    {}
func (CheckTransactions) isJob() {}

var (
	errNoCommit       = errors.New("no Core has that commit")
	errNoTransactions = errors.New("it takes no transactions from this peer now")
)

// serve begins to answer the requests whose turn it is.
func (m *Machine) serve(now time.Time, wake *alarm.Alarm) {
	for {
		request, found := m.mesh.NextRequest(now, m.pool.MaxBatchCost())
		if !found {
			break
		}
		switch body := request.Body.(type) {
		case mesh.FeedRequest:
			m.serveFeed(now, request, body.Cursor)
		case mesh.CheckpointRequest:
			m.serveCheckpoint(now, request, body)
		case mesh.SnapshotRequest:
			m.out.Jobs = append(m.out.Jobs, ServeSnapshot{request: request, Query: body.Query})
		case mesh.SubmitRequest:
			m.serveSubmit(now, request, body)
		}
	}
	m.tendCheckpoints(now, wake)
}

// answer grants a request, or refuses it if there is an error.
func (m *Machine) answer(now time.Time, request mesh.Request, content []byte, err error) {
	if err != nil {
		m.mesh.Refuse(now, request, err)
	} else {
		m.mesh.Grant(now, request, content)
	}
}

func (m *Machine) serveFeed(now time.Time, request mesh.Request, cursor format.FeedCursor) {
	if err := cursor.Begin(m.state.Contents.Newest(cursor.Query)); err != nil {
		m.mesh.Refuse(now, request, err)
		return
	}
	m.out.Jobs = append(m.out.Jobs, ServeFeed{request: request, contents: m.state.Contents, cursor: cursor})
}

// Read returns the content of the reply. Any goroutine may call it.
func (j ServeFeed) Read(s *store.Store) ([]byte, error) {
	pieces, err := s.Pieces(j.contents, &j.cursor, tuning.ReplyBytes)
	if err != nil {
		return nil, err
	}
	return mesh.FeedReply{Next: j.cursor, Pieces: pieces}.Encode(), nil
}

// FeedServed answers a [ServeFeed].
func (m *Machine) FeedServed(now time.Time, job ServeFeed, content []byte, err error) {
	if store.IsFailure(err) {
		m.fail(now, err)
		return
	}
	m.answer(now, job.request, content, err)
}

func (m *Machine) serveSubmit(now time.Time, request mesh.Request, body mesh.SubmitRequest) {
	txs := body.Transactions
	switch {
	case m.pool.HasAdopted(request.Peer, request.ID):
		m.mesh.Grant(now, request, nil)
	case !m.state.Current() || !m.pool.MayAdopt(request.Peer, txs) || m.pool.Outdated(body):
		m.mesh.Refuse(now, request, errNoTransactions)
	case len(txs) == 0:
		m.mesh.Grant(now, request, nil)
	default:
		m.out.Jobs = append(m.out.Jobs, CheckTransactions{request: request, Transactions: txs})
	}
}

// Adopt takes one of the transactions of a [CheckTransactions].
func (m *Machine) Adopt(now time.Time, job CheckTransactions, admission applier.Admission) {
	if !m.pool.Outdated(job.request.Body.(mesh.SubmitRequest)) {
		m.pool.Adopt(now, job.request.Peer, admission)
	}
}

// TransactionsChecked answers a [CheckTransactions], with the error of the first transaction that is not valid.
func (m *Machine) TransactionsChecked(now time.Time, job CheckTransactions, err error) {
	request := job.request
	if err == nil {
		m.pool.Adopted(request.Peer, request.ID, job.Transactions)
	}
	m.answer(now, request, nil, err)
}
