package chainsim

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/machine"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

// A share is how many of how many validators are faulty.
//
//	Validators  Quorum  A header counts at  Two such overlap in  Two quorums overlap in
//	6           5       4                   2                    4
//	11          9       7                   3                    7
type share struct{ faulty, validators int }

func (s share) String() string { return fmt.Sprint(s.faulty, " of ", s.validators) }

var (
	underThreeFifths = []share{{2, 6}, {3, 6}, {3, 11}, {4, 11}, {5, 11}, {6, 11}}
	overThreeFifths  = []share{{4, 6}, {7, 11}}
)

func (s share) plot(t *testing.T, seed uint64) *plot {
	p, err := newPlot(seed, s.validators, s.faulty)
	require.NoError(t, err)
	return p
}

// forked returns a plot whose order has just been forked.
func (s share) forked(t *testing.T, seed uint64, committers int, prepare func(*plot)) *plot {
	p := s.plot(t, seed)
	prepare(p)
	p.pass(restTime)
	require.True(t, p.forkOrder(p.rules.First, committers), "the order has not forked: %v", p.err)
	return p
}

// skipper returns an honest validator that has skipped the slot.
func (p *plot) skipper() *host { return without(without(p.honest, p.committers), []*host{p.spare})[0] }

// intrigues returns how many to run of each share: one, unless -seeds is given.
func intrigues() uint64 { return max(*seeds, 1) }

// A score counts, of the intrigues of one share, those in which each thing has happened, and then the events in all.
type score struct {
	seeds, orderForked, signedDisagree, sideStrong, strongDisagree, proofKept int
	restarts, moves, snapshots, halts                                         int
}

func (s *score) add(p *plot) {
	count := func(sum *int, happened bool) {
		if happened {
			*sum++
		}
	}
	s.seeds++
	count(&s.orderForked, p.outcome.orderForked)
	count(&s.signedDisagree, p.signed.disagrees)
	count(&s.sideStrong, p.strongAfterFork())
	count(&s.strongDisagree, p.strong.disagrees)
	count(&s.proofKept, len(p.outcome.forks) > 0)
	s.restarts += p.outcome.restarts
	s.moves += p.outcome.moves
	s.snapshots += p.Counts().Snapshots
	s.halts += p.outcome.halts
}

func TestStrongClientsAgreeThoughTheOrderForks(t *testing.T) {
	for _, s := range slices.Concat(underThreeFifths, overThreeFifths) {
		t.Run(s.String(), func(t *testing.T) {
			testsize.Sample(t, s.validators == 6)
			safe := slices.Contains(underThreeFifths, s)
			var got score
			// A restart at the wrong moment can leave one side too small, so one seed may not do.
			const spareSeeds = 3
			succeeded := func() bool { return got.signedDisagree > 0 && (safe || got.strongDisagree > 0) }
			for i := uint64(0); i < intrigues() || (i < spareSeeds && !succeeded()); i++ {
				p := s.plot(t, *firstSeed+i)
				assert.NoError(t, p.intrigue(), "seed %d", p.config.Seed)
				assert.False(t, safe && p.strong.disagrees, "seed %d: strong clients disagree", p.config.Seed)
				for _, host := range slices.Sorted(maps.Keys(p.outcome.forks)) {
					p.checkProof(t, p.outcome.forks[host].Fork)
				}
				got.add(p)
			}
			t.Logf("simulated: %+v", got)
			require.Positive(t, got.orderForked)
			require.True(t, succeeded(), "no clients have disagreed where they can")
		})
	}
}

// strongAfterFork reports whether strong clients have accepted a header that has a rival. Where they have not, they cannot but agree.
func (p *plot) strongAfterFork() bool {
	return slices.ContainsFunc(p.archive.all, func(x *exhibit) bool {
		believed, found := p.strong.believed[x.header.Height]
		return found && believed != x.digest
	})
}

// checkProof requires that a proof verifies, names only the faulty, and names all the stake in which headers of its level overlap.
func (p *plot) checkProof(t *testing.T, fork *format.Fork) format.Blame {
	t.Helper()
	decoded, err := format.DecodeFork(fork.Encode())
	require.NoError(t, err)
	blame, err := decoded.Verify(p.rules)
	require.NoError(t, err)
	for _, v := range blame.Signers {
		h := p.byKey[v.Key]
		assert.NotNil(t, h.fault, "seed %d: honest host %d is named", p.config.Seed, h.number)
	}
	e := p.rules.First // All epochs are of one size.
	level := e.Threshold()
	if blame.Strong {
		level = e.Committee.Quorum()
	}
	assert.GreaterOrEqual(t, len(blame.Signers), int(2*level-e.Committee.TotalStake()), "seed %d", p.config.Seed)
	return blame
}

// The sides are of about one size, and stay apart until each has stored some headers. Then they meet.
func TestAForkIsProvedAndStopsThoseWhoFindIt(t *testing.T) {
	for _, s := range slices.Concat(underThreeFifths, overThreeFifths) {
		t.Run(s.String(), func(t *testing.T) {
			onlyIfFull(t, s.validators == 6)
			p := s.forked(t, *firstSeed, (s.validators-s.faulty)/2, func(*plot) {})
			p.pass(2 * restTime)
			fork, err := format.FindFork(p.rules, p.committers[0].history, p.skipper().history)
			require.NoError(t, err)
			require.NotNil(t, fork)
			require.Equal(t, slices.Contains(overThreeFifths, s), p.checkProof(t, fork).Strong)

			p.walled = false
			p.await(t, func() bool { return len(p.outcome.forks) > 0 })
			finder := p.hosts[slices.Min(slices.Collect(maps.Keys(p.outcome.forks)))]
			found := p.outcome.forks[finder.number]
			require.NoError(t, found.Unkept)
			p.checkProof(t, found.Fork)

			// It has lost its power since, and nobody tells it again.
			p.Partition(finder.number)
			clear(p.outcome.forks)
			finder.flaw = func(out *machine.Output) { assert.Nil(t, out.State, "it has started") }
			p.await(t, func() bool { return p.outcome.forks[finder.number] != nil })
			require.Equal(t, found.Fork.Encode(), p.outcome.forks[finder.number].Fork.Encode())
		})
	}
}

// The committers and the faulty have made a header strong. The skippers and the faulty lack one vote for another, and a committer is brought over to cast it.
func TestEachRuleOfPledgesIsNeeded(t *testing.T) {
	for name, c := range map[string]struct {
		move  func(*plot, *host)
		plant func(*host)
	}{
		"pledges are not synced": {(*plot).moveByFeed, func(h *host) { h.disk.NeverSyncs = "votes" }},
		"pledges are not checked": {(*plot).moveByFeed, func(h *host) {
			h.flaw = func(out *machine.Output) {
				task, _ := out.Task.(machine.Apply)
				if extend, found := task.Command.(applier.Extend); found {
					h.process.applier.SignAgain = extend.Entry.Height
				}
			}
		}},
		"a snapshot skips a pledge": {(*plot).moveBySnapshot, func(h *host) {
			h.flaw = func(out *machine.Output) {
				if out.State != nil {
					out.State.LastPledge.Epoch++
				}
			}
		}},
	} {
		strongDisagree := func(t *testing.T, seed uint64, plant func(*host)) bool {
			p := share{3, 6}.forked(t, seed, 2, func(p *plot) {
				p.snubs = true
				for _, h := range p.honest {
					plant(h)
				}
			})
			p.pass(restTime)
			clear(p.oracle.votes) // Or a second vote would end the run before any client has seen it.
			for _, h := range p.committers {
				c.move(p, h)
			}
			p.pass(3 * restTime)
			require.NoError(t, p.conclude())
			require.True(t, p.strongAfterFork())
			return p.strong.disagrees
		}
		t.Run(name, func(t *testing.T) {
			// A crash may spare what is not synced, so it takes some tries.
			const tries = 8
			for seed := *firstSeed; seed < *firstSeed+tries; seed++ {
				if strongDisagree(t, seed, c.plant) {
					require.False(t, strongDisagree(t, seed, func(*host) {}), "seed %d, without the flaw", seed)
					return
				}
			}
			t.Fatal("the flaw has done no harm")
		})
	}
}

// A client that has a receipt from a node, and then hears from it that the height is strong, takes the transaction for final.
func TestASnapshotFromTheOtherSideVoidsReceipts(t *testing.T) {
	p := share{3, 6}.forked(t, *firstSeed, 2, func(*plot) {})
	moved := p.skipper()
	p.pass(2 * restTime)
	moved.crash()
	p.await(t, func() bool { return p.rules.WindowStart(p.committers[0].shown) > moved.shown })
	p.moveBySnapshot(moved)
	p.await(t, func() bool {
		return moved.process.answers() && p.Counts().Snapshots > 0 && moved.process.state.Contents.StrongHeight() == moved.shown
	})
	require.NoError(t, p.conclude())

	var receipts int
	for _, tx := range p.oracle.all {
		r, err := moved.process.lookup(tx.id)
		require.NoError(t, err)
		if r.applied == nil || r.applied.Height > moved.process.state.Contents.StrongHeight() {
			continue
		}
		receipts++
		header, _, err := moved.process.store.Receipts(r.applied.Height)
		require.NoError(t, err)
		require.Equal(t, p.strong.believed[header.Height], header.Digest(), "the receipt of %q is of another block %d than the strong one", tx.name, header.Height)
	}
	require.Positive(t, receipts)
}
