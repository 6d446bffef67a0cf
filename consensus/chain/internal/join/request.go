package join

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A RequestID names a request to a source, for as long as the node runs.
type RequestID uint64

// A Read asks the driver to put a query to a source. It is answered by [Joiner.SourceAnswered].
type Read struct {
	ID     RequestID
	Source int
	Query  format.SnapshotQuery
}

// Actions are what the driver must do with sources.
type Actions struct {
	Reads []Read
	// Cancels are the reads that need no answer any more.
	Cancels []RequestID
}

// A request is one query to a supplier.
type request struct {
	query    format.SnapshotQuery
	sentAt   time.Time
	deadline time.Time

	// call is nil if the supplier is a source. The other fields hold the answer once the request has ended.
	call    *mesh.Call
	id      RequestID
	done    bool
	content []byte
	err     error
}

// A lateness is the error of a supplier that has not answered within that duration.
type lateness time.Duration

func (l lateness) Error() string {
	return fmt.Sprintf("it has not answered within %v", time.Duration(l))
}

// An asker sends requests to peers through the mesh, and to sources through [Actions].
type asker struct {
	mesh      *mesh.Mesh
	lastID    RequestID
	ofSources map[RequestID]*request
	actions   Actions
}

func (a *asker) send(now time.Time, to follow.Supplier, q format.SnapshotQuery, patience time.Duration, wake *alarm.Alarm) *request {
	r := &request{query: q, sentAt: now, deadline: now.Add(patience)}
	wake.Set(r.deadline)
	if key, isPeer := to.Peer(); isPeer {
		r.call = a.mesh.Call(now, key, mesh.SnapshotRequest{Query: q})
		return r
	}
	a.lastID++
	r.id = a.lastID
	a.ofSources[r.id] = r
	a.actions.Reads = append(a.actions.Reads, Read{ID: r.id, Source: to.Source(), Query: q})
	return r
}

// SourceAnswered answers a [Read], and keeps the slice content. The error of a source that serves no snapshots must
// wrap [errors.ErrUnsupported].
func (j *Joiner) SourceAnswered(id RequestID, content []byte, err error) {
	if r := j.asker.ofSources[id]; r != nil {
		r.done = true
		r.content = content
		r.err = err
		delete(j.asker.ofSources, id)
	}
}

// ended reports whether a request has its content or its error. The request may be nil.
func (a *asker) ended(now time.Time, r *request, wake *alarm.Alarm) bool {
	switch {
	case r == nil:
		return false
	case r.done:
	case r.call != nil && r.call.Done():
		r.content, r.err = r.call.Result()
	case alarm.Reached(now, r.deadline):
		a.cancel(r)
		r.err = lateness(r.deadline.Sub(r.sentAt))
	default:
		wake.Set(r.deadline)
		return false
	}
	return true
}

// cancel withdraws a request, which may be nil or done.
func (a *asker) cancel(r *request) {
	switch {
	case r == nil || r.done:
	case r.call != nil:
		a.mesh.Cancel(r.call)
	default:
		delete(a.ofSources, r.id)
		a.actions.Cancels = append(a.actions.Cancels, r.id)
	}
}
