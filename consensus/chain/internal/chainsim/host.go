package chainsim

import (
	"cmp"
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
	take   Take   // nil if it is honest as a source
	// lie is nil if it is honest about snapshots.
	lie func(honest Supply) Supply

	trusted     format.Trusted
	fuse        chaintest.Fuse
	disk        *chaintest.Disk
	application application
	snapshotter snapshotter
	// shown is the last signed height that it has shown to its users.
	shown format.Height
	// strong is the height of the newest strong header of its process.
	strong format.Height
	// bandwidth is that of its link in bytes a second, or 0 for no limit. That is busy until linkFreeAt.
	bandwidth  int
	linkFreeAt time.Duration
	uplink     uplink
	// runs counts its processes.
	runs int
	// book is what the oracle knows of its transactions.
	book book
	// muffled is set while the messages of its Cores do not get out.
	muffled bool
	// lagging is set while its Cores are so slow to read their logs that the machine gets no commit.
	lagging bool
	// blockTime is how long its application takes for a block.
	blockTime time.Duration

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
	h.application = newApplication(h)
	h.snapshotter.application = &h.application
	h.book = newBook()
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
			PoolBytes: w.poolBytes(),
			Admits:    w.config.Payments,
			Snapshots: w.joinSettings(),
			Random:    random,
			Switches:  w.config.Switches,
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
	config := applier.Config{Rules: w.rules, Store: p.store, Application: &h.snapshotter, Trusted: h.trusted}
	if w.config.Payments {
		config.Describer = &h.snapshotter
		config.Admitter = &h.application
	}
	if w.joinSettings().Restores {
		config.Restorer = &h.snapshotter
		config.Once = w.config.Snapshots.Once
	}
	p.applier = applier.New(config)
	p.step()
	p.openShelf()
}

func (w *World) poolBytes() int { return cmp.Or(w.config.PoolBytes, tuning.PoolBytes) }
