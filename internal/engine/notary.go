package engine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// A notary has commits signed for certificates, one at a time. It remembers the signatures, and
// gives each peer an allowance for new ones, so that none can spend the signer at will.
type notary struct {
	config *Config
	askers []asker // by author
	turn   dag.Author
	// waiting counts what all askers want, and signing is the commit that the driver has, or 0.
	waiting int
	signing wire.Index
	// pausedUntil leaves a signer that has failed to the blocks.
	pausedUntil time.Time

	signed map[wire.Index]wire.SignReply
	order  []wire.Index // of signed, oldest first
}

type asker struct {
	wanted []wire.Index
	// Each signature moves paidUntil on, which may be at most a second ahead.
	paidUntil time.Time
}

const (
	// MaxCertificates is how many a driver may collect at a time, and so how many a peer may wait for.
	MaxCertificates = 64
	keptSignatures  = 1024
)

func newNotary(config *Config) *notary {
	return &notary{config: config, askers: make([]asker, config.Committee.Size()), signed: make(map[wire.Index]wire.SignReply)}
}

// ask returns the signature of a settled commit if it is known, and otherwise notes the wish.
func (n *notary) ask(by dag.Author, index wire.Index) (wire.SignReply, bool) {
	reply, known := n.signed[index]
	if a := &n.askers[by]; !known && len(a.wanted) < MaxCertificates && !slices.Contains(a.wanted, index) {
		a.wanted, n.waiting = append(a.wanted, index), n.waiting+1
	}
	return reply, known
}

// advance has the next commit signed, taking the askers in turn. The log is durable up to end.
func (n *notary) advance(now time.Time, out *Output, end wire.Position) {
	for i := 0; i < len(n.askers) && n.waiting > 0 && n.signing == 0; i++ {
		n.turn = (n.turn + 1) % dag.Author(len(n.askers))
		a := &n.askers[n.turn]
		if len(a.wanted) == 0 {
			continue
		}
		paid := pace.Later(a.paidUntil, now)
		if n.turn != n.config.Self {
			paid = paid.Add(time.Second / time.Duration(n.config.CertificateRate))
		}
		if due := pace.Later(paid.Add(-time.Second), n.pausedUntil); now.Before(due) {
			out.Wake.By(due)
			continue
		}
		a.paidUntil, n.signing = paid, a.wanted[0]
		out.Attest = Attest{Index: n.signing, End: end}
	}
}

// finish returns who wanted the commit that was being signed. If reply is nil, they must ask again.
func (n *notary) finish(reply *wire.SignReply) (askers []dag.Author) {
	for i := range n.askers {
		a := &n.askers[i]
		if at := slices.Index(a.wanted, n.signing); at >= 0 {
			a.wanted, n.waiting, askers = slices.Delete(a.wanted, at, at+1), n.waiting-1, append(askers, dag.Author(i))
		}
	}
	if n.signing = 0; reply == nil {
		return nil
	}
	n.signed[reply.Index], n.order = *reply, append(n.order, reply.Index)
	if len(n.order) > keptSignatures {
		delete(n.signed, n.order[0])
		n.order = n.order[1:]
	}
	return askers
}

// CommitSigned answers [Output.Attest], with the signer's error or the signature. Both are nil if the
// commit is trimmed.
func (e *Engine) CommitSigned(now time.Time, reply *wire.SignReply, err error) {
	if e.now = now; err != nil {
		e.signerFailed(err)
	}
	for _, a := range e.notary.finish(reply) {
		e.vouch(a, *reply)
	}
}

// attest handles a request, by a peer or the own certifier, to sign a commit.
func (e *Engine) attest(by dag.Author, index wire.Index) {
	if index == 0 || index > e.settled {
		return
	}
	if reply, known := e.notary.ask(by, index); known {
		e.vouch(by, reply)
	}
}

func (e *Engine) vouch(to dag.Author, reply wire.SignReply) {
	if to == e.config.Self {
		e.certifier.receive(e.out, to, reply)
	} else {
		e.out.send(to, reply)
	}
}
