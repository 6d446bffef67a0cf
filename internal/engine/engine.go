package engine

import (
	"errors"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/engine/ahead"
	"github.com/odontoceti-bft/odontoceti/internal/engine/author"
	"github.com/odontoceti-bft/odontoceti/internal/engine/certify"
	"github.com/odontoceti-bft/odontoceti/internal/engine/conduct"
	"github.com/odontoceti-bft/odontoceti/internal/engine/order"
	"github.com/odontoceti-bft/odontoceti/internal/engine/pace"
	"github.com/odontoceti-bft/odontoceti/internal/engine/supply"
	"github.com/odontoceti-bft/odontoceti/internal/engine/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/wire"
)

// An Engine is one validator. It is not safe for concurrent use.
type Engine struct {
	config   Config
	settings *tuning.Settings
	now      time.Time
	// out collects the actions of the current step. Each Advance swaps it with handedOut, which the driver is
	// reading.
	out, handedOut *Output
	err            error // once it is set, the engine has stopped for good

	log         records
	epoch       epoch
	announcedAt time.Time // when all peers were last sent a status

	graph     *order.Graph
	sequencer *order.Sequencer
	witness   *order.Witness

	greetings *author.Greetings
	proposer  *author.Proposer
	outbox    *author.Outbox
	detached  *author.Detached
	gate      author.Gate

	pace    pace.Pace
	conduct *conduct.Conduct

	voter   *ahead.Voter
	voucher *ahead.Voucher

	rebuilder *supply.Rebuilder
	supply    *supply.Supply
	sender    *supply.Sender
	detours   *supply.Detours

	certifier *certify.Certifier
}

// New returns an engine with an empty log.
func New(config Config) *Engine {
	if config.Variant.Rule == nil {
		config.Variant.Rule = order.TwoRound{}
	}
	committee, self := config.Committee, config.Self
	e := &Engine{config: config, out: new(Output), handedOut: new(Output)}
	e.settings = &tuning.Settings{
		LeaderTimeout:    config.LeaderTimeout,
		MinRoundInterval: config.MinRoundInterval,
		RetryInterval:    config.RetryInterval,
		Without:          config.Variant.Without,
	}
	e.log = records{packer: wire.NewPacker(committee), markSpacing: config.MarkBytes * committee.Size()}

	e.graph = order.NewGraph(committee)
	e.sequencer = order.NewSequencer(config.Variant.Rule, e.graph)
	e.witness = order.NewWitness(e.graph)

	e.greetings = author.NewGreetings(committee, self, config.Nonce)
	e.detached = author.NewDetached(e.graph)
	e.proposer = author.NewProposer(self, e.graph, e.sequencer, e.witness, e.greetings, e.detached)
	e.outbox = author.NewOutbox(committee.Params().MaxPayloadBytes, config.InFlightBytes)

	e.pace = pace.New(self, e.graph, e.settings)
	e.conduct = conduct.New(conduct.Config{
		Self: self, Settings: e.settings, Graph: e.graph, Sequencer: e.sequencer, Witness: e.witness, Pace: e.pace,
	})

	aheadConfig := ahead.Config{
		Self: self, Settings: e.settings, Graph: e.graph, Sequencer: e.sequencer, Witness: e.witness, Conduct: e.conduct,
	}
	e.voter = ahead.NewVoter(aheadConfig)
	e.voucher = ahead.NewVoucher(aheadConfig)

	supplyConfig := supply.Config{
		Self: self, Settings: e.settings, Graph: e.graph, Sequencer: e.sequencer, Witness: e.witness, Pace: e.pace,
		Conduct: e.conduct, PendingBytes: config.PendingBytes, FirstID: wire.RequestID(config.Nonce),
	}
	e.rebuilder = supply.NewRebuilder(supplyConfig)
	e.supply = supply.New(supplyConfig)
	e.sender = supply.NewSender(supplyConfig)
	e.detours = supply.NewDetours(supplyConfig)

	e.certifier = certify.New(certify.Config{
		Committee: committee, Self: self, Settings: e.settings, Signer: e.pace.Signer, Rate: config.CertificateRate,
	})
	return e
}

// Submit queues transactions, which must have valid sizes, and numbers them with the next tickets. The engine keeps
// their bytes. They count as submitted at the time of the next Advance. It is the driver's job to keep
// [Engine.QueuedBytes] bounded.
func (e *Engine) Submit(txs [][]byte) { e.outbox.Submit(txs) }

// QueuedBytes returns the memory of the transactions not yet in a block.
func (e *Engine) QueuedBytes() int { return e.outbox.Usage().QueuedBytes }

// Durable reports that the records before end are synced.
func (e *Engine) Durable(now time.Time, end wire.Position) {
	e.now = now
	e.pace.Syncer.Synced(now)
	own := e.gate.Synced(end)
	e.sendTips() // Tips go first, because they are small and a round may be waiting for them.
	for _, b := range own {
		if !e.config.Variant.SendBeforeSync {
			e.sendAll(e.sender.Push(now, b))
		}
	}
}

// Advance acts on the events so far and on the passing of time. After an error
// the driver must send and store nothing more.
func (e *Engine) Advance(now time.Time) (*Output, error) {
	e.now = now
	wake := &e.out.Wake
	e.settle()
	if !e.epoch.ended {
		e.takeTurns()
		e.askForTips()
		e.sendAll(e.rebuilder.Advance(now, wake))
		e.sendAll(e.supply.Advance(now, wake))
		e.propose()
	}
	e.noteActivity()
	e.apply(e.certifier.Advance(now, wake))
	e.sendAll(e.sender.Advance(now, wake))
	e.announce()
	if !e.epoch.ended {
		e.vouch()
		e.report()
		e.sendAll(e.detours.Advance(now, wake))
		if e.log.markDue() {
			e.mark()
		}
	}
	e.out.Sync = e.pace.Syncer.Advance(now, wake, e.pace.Activity.Idle(), e.out.Sync)
	if e.err != nil {
		return nil, e.err
	}
	return e.handOut(), nil
}

func (e *Engine) handOut() *Output {
	e.out.Progress = e.Progress()
	e.out.Idle = e.pace.Activity.Idle()
	e.out, e.handedOut = e.handedOut, e.out
	e.out.reset()
	return e.handedOut
}

// Progress returns how far the durable log has come.
func (e *Engine) Progress() Progress {
	durable := e.gate.Durable()
	if e.epoch.ended {
		return Progress{Readable: durable, Committed: e.epoch.last, Ended: durable > e.epoch.position}
	}
	return Progress{Readable: durable, Committed: e.gate.Committed()}
}

// Check returns the invariants of the engine that do not hold, or nil. It changes nothing. The
// simulator calls it after every step.
func (e *Engine) Check() error {
	return errors.Join(
		e.sequencer.Check(),
		e.proposer.Check(),
		e.outbox.Check(),
		e.detached.Check(),
		e.gate.Check(e.log.next, e.sequencer.Last().Index),
		e.pace.Window.Check(),
		e.conduct.Check(),
		e.rebuilder.Check(),
		e.supply.Check(),
		e.certifier.Check(e.gate.Committed()),
	)
}

func (e *Engine) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}
