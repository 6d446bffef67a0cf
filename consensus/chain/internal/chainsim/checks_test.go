package chainsim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
)

// Each flaw is planted in what the machines of some hosts ask for, and one check must find it.
func TestEachCheckFindsAPlantedFlaw(t *testing.T) {
	all := chaintest.UpTo(6)
	for name, c := range map[string]struct {
		want  error
		hosts []int
		flaw  func(*machine.Output)
	}{
		"none": {nil, all, func(*machine.Output) {}},
		"a block with another time": {ErrAgreement, []int{3}, func(out *machine.Output) {
			task, _ := out.Task.(machine.Apply)
			if build, found := task.Command.(applier.Build); found {
				build.Draft.Entry.Time++
			}
		}},
		"a header with too few signatures": {ErrAgreement, all, func(out *machine.Output) {
			task, _ := out.Task.(machine.Apply)
			if seal, found := task.Command.(applier.StoreHeader); found {
				seal.Header.Signatures = seal.Header.Signatures[1:]
			}
		}},
		"a second vote": {ErrDoubleVote, []int{3}, func(out *machine.Output) {
			for _, send := range out.Sends {
				if vote, err := mesh.DecodeHeaderSignature(send.Bytes); err == nil {
					vote.Header[0]++
					out.Sends = append(out.Sends, mesh.Send{To: send.To, Bytes: vote.Encode()})
				}
			}
		}},
		"transactions proposed twice": {ErrRepeated, []int{0}, func(out *machine.Output) {
			if p := out.Core.Propose; p != nil {
				p.Transactions = slices.Repeat(p.Transactions, 2)
			}
		}},
		"transactions never proposed": {ErrProgress, []int{0}, func(out *machine.Output) {
			if p := out.Core.Propose; p != nil {
				p.Transactions = nil
			}
		}},
		"no votes sent":                   {ErrProgress, all[:3], func(out *machine.Output) { out.Sign = nil }},
		"a host that never takes a block": {ErrProgress, []int{3}, func(out *machine.Output) { out.Task = nil }},
		"a block applied but not counted": {ErrInvariant, []int{3}, func(out *machine.Output) {
			if out.State != nil && len(out.State.Unsigned) > 0 {
				out.State.Applied--
			}
		}},
		"the log of the running Core removed": {ErrHalted, []int{3}, func(out *machine.Output) {
			if _, found := out.Task.(machine.Apply); found {
				out.Task = machine.RemoveLogs{}
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, sixOf(6, 1))
			w.up(t, all...)
			for _, host := range c.hosts {
				w.hosts[host].flaw = c.flaw
			}
			w.Submit(0, "pay")
			require.ErrorIs(t, w.Run(2*w.config.Patience), c.want)
		})
	}
}

func TestALostHeaderIsFound(t *testing.T) {
	w := newWorld(t, sixOf(6, 1))
	w.up(t, chaintest.UpTo(6)...)
	w.grow(t, 2)
	w.Crash(3)
	h := w.hosts[3]
	h.disk = chaintest.NewDisk(&h.fuse)
	w.Start(3)
	require.ErrorIs(t, w.Run(time.Second), ErrDurability)
}

func TestALogThatIsLeftIsFound(t *testing.T) {
	w := newWorld(t, sixOf(6, 1))
	w.hosts[3].flaw = func(out *machine.Output) {
		if _, found := out.Task.(machine.RemoveLogs); found {
			out.Task = machine.RemoveLogs{First: 1, Last: 0}
		}
	}
	w.up(t, chaintest.UpTo(6)...)
	w.nextEpoch(t)
	w.Submit(0, "pay")
	require.ErrorIs(t, w.Run(5*time.Second), ErrLeakedLog)
}

func TestTwinsOfAnHonestHostAreFound(t *testing.T) {
	w := newWorld(t, sixOf(6, 1))
	w.up(t, chaintest.UpTo(6)...)
	for _, twin := range chaintest.Twins(t, w.rules.First, 3, 2) {
		w.Inject(Message{From: 3, To: 0, Bytes: twin.Bytes()})
	}
	require.ErrorIs(t, w.Run(time.Second), ErrTwins)
}
