package chainsim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// A host is what survives a crash.
type host struct {
	world  *World
	number int
	signer crypto.Signer
	key    crypto.PublicKey
	fault  *Fault // nil if it is honest

	trusted     format.Trusted
	fuse        chaintest.Fuse
	disk        *chaintest.Disk
	application application
	// shown is the last signed height that it has shown to its users.
	shown format.Height
	// bandwidth is that of its link in bytes a second, or 0 for no limit. That is busy until linkFreeAt.
	bandwidth  int
	linkFreeAt time.Duration
	uplink     uplink
	// runs counts its processes.
	runs int

	process *process // nil while it is down
	// deaf, unless it is nil, picks messages that do not reach the host.
	deaf func(Message) bool
	// flaw, unless it is nil, sees what the machine asks for. Tests change that to see that the checks can fail.
	flaw func(*machine.Output)
}

// restartTime is the most that a host is down when it has crashed by itself.
const restartTime = 500 * time.Millisecond

func newHost(w *World, number int) *host {
	h := &host{world: w, number: number, signer: chaintest.Signer(number), key: chaintest.Key(number)}
	h.uplink.world = w
	h.disk = chaintest.NewDisk(&h.fuse)
	h.application = application{host: h, results: make([]format.Result, 1)}
	return h
}

func (h *host) start() {
	if h.process != nil {
		return
	}
	w := h.world
	random := rand.New(rand.NewPCG(w.random.Uint64(), 2))
	sources := len(w.config.Sources[h.number])
	p := &process{
		host:      h,
		startedAt: w.now,
		machine: machine.New(machine.Config{
			Rules:     w.rules,
			Self:      h.key,
			Sources:   sources,
			Trusted:   h.trusted,
			PoolBytes: tuning.PoolBytes,
			Random:    random,
		}),
		feeds: make(map[follow.FeedID]*sourceFeed),
	}
	h.process = p
	h.runs++
	var err error
	p.store, err = store.Open(w.rules, h.disk)
	if err != nil {
		h.stop(err)
		return
	}
	p.applier = applier.New(applier.Config{Rules: w.rules, Store: p.store, Application: &h.application, Trusted: h.trusted})
	p.step()
}

func (h *host) crash() {
	if h.process == nil {
		return
	}
	w := h.world
	h.process = nil
	h.uplink.connections = nil
	h.fuse.Mend()
	h.application.crash()
	w.oracle.crashed(h)
	if err := h.disk.PowerOff(w.random); err != nil {
		w.fail(ErrHalted, "the disk of host %d: %v", h.number, err)
	}
}

// stop ends the host's process for an error. An honest one may stop only because its power is cut.
func (h *host) stop(err error) {
	if h.fault == nil && !errors.Is(err, chaintest.ErrCrash) {
		h.world.fail(ErrHalted, "host %d: %v", h.number, err)
	}
	h.crash()
	h.world.After(h.world.upTo(restartTime), h.start)
}

// An application hashes the blocks, and stores its state only now and then.
type application struct {
	host *host
	// results are by height, from 0. Those up to stored survive a crash.
	results []format.Result
	stored  format.Height
}

func (a *application) height() format.Height { return format.Height(len(a.results) - 1) }

func (a *application) Last(context.Context) (format.Height, format.Result, error) {
	return a.height(), a.results[a.height()], nil
}

func (a *application) Apply(_ context.Context, block *format.Block) (format.Result, error) {
	h := a.host
	if err := h.fuse.Step(); err != nil {
		return format.Result{}, err
	}
	if block.Height != a.height()+1 {
		return format.Result{}, fmt.Errorf("the application got block %d after block %d", block.Height, a.height())
	}
	before := a.results[a.height()].State
	hash := block.Hash()
	result := format.Result{State: crypto.Hash("simulated state", append(before[:], hash[:]...))}
	for _, tx := range block.Transactions {
		if validators, found := h.world.changes[string(tx.Data)]; found {
			result.Validators = validators
		}
	}
	a.results = append(a.results, result)
	if h.world.random.IntN(2) == 0 {
		a.stored = block.Height
	}
	if h.fault == nil {
		h.world.oracle.applied(h, block, result)
	}
	return result, h.fuse.Step()
}

func (a *application) crash() { a.results = a.results[:a.stored+1] }
