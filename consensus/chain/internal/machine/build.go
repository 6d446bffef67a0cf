package machine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// building tracks how far a Core's commits have been cut into blocks. Commits are read one at a time, and none is read
// while a block waits for the applier. So if the application is slow, the commits stay in the Core's log.
type building struct {
	builder *format.Builder
	// from is the height after which the builder began, and taken is the last commit that the builder was given.
	from  format.Height
	taken consensus.Index
	// reading is set while a [CommitRequest] is unanswered. trimmed is set if the Core's log lacks the next commit.
	reading, trimmed bool

	// block is the draft that waits for the applier, or nil. round is the round of the last commit that was taken.
	block *format.Draft
	round dag.Round

	// backlog is the last commit that the Core had made when the applier took the last block, and measure is set while
	// the Core has to be asked for that again. While the builder is behind backlog, the pool holds its transactions
	// back, and lets them go once for each backlog that is worked off. It next lets them go at the commit nextLot.
	backlog, nextLot consensus.Index
	measure          bool

	// milestones are commits that ended a block, at least Params.Depth rounds apart. The Core's log is released up to
	// one of them at a time.
	milestones []milestone
}

type milestone struct {
	index consensus.Index
	round dag.Round
}

func newBuilding(from format.Place) building {
	return building{builder: format.NewBuilder(from), from: from.Height, taken: from.Commit}
}

func (m *Machine) requestCommit() {
	b := &m.role.building
	if signed := m.state.Signed; b.trimmed && signed.Height > b.from {
		*b = newBuilding(signed)
	}
	if b.reading || b.trimmed || b.block != nil {
		return
	}
	b.reading = true
	m.out.Core.Read = &CommitRequest{After: b.taken, Measure: b.measure}
}

// CommitsTrimmed answers a [CommitRequest] for a commit that is not in the Core's log. The store is
// then older than that log, and a feed has to close the gap.
func (m *Machine) CommitsTrimmed() {
	if m.role.running() {
		m.role.reading = false
		m.role.trimmed = true
		m.role.ticking = false // The node's tick may be in one of the trimmed commits.
		m.pool.Resume()
	}
}

// Committed answers a [CommitRequest] with the commit. If the request had Measure set, measured is the index of the
// Core's last commit.
func (m *Machine) Committed(commit format.Commit, measured consensus.Index) {
	role := m.role
	if !role.running() {
		return
	}
	role.reading = false
	role.taken = commit.Index
	if role.measure {
		role.measure = false
		role.backlog = measured
	}
	role.noteTick(commit)
	role.summonses.noteCommit(commit)
	role.block = role.builder.Add(commit)
	role.round = commit.Round

	switch {
	case commit.Index >= role.backlog:
		m.pool.Resume()
	case role.block != nil && commit.Index >= role.nextLot && m.config.Uses(tuning.HoldingBack):
		m.pool.Hold()
		role.nextLot = role.backlog
	}
}

// takeBuilt returns the command that applies the builder's draft. It returns nil if no draft can be applied yet, or if
// a feed has already brought the block.
func (m *Machine) takeBuilt(now time.Time) applier.Command {
	role := m.role
	if !role.running() || role.block == nil || !m.state.Extensible() {
		return nil
	}
	block := role.block
	if block.Height > m.state.Applied && (!m.state.Current() || m.skipsHeaders()) {
		return nil
	}
	role.block = nil
	role.measure = true
	m.releaseCommits(milestone{index: block.Commit, round: role.round})
	if block.Height <= m.state.Applied {
		m.pool.LeftOut(now, block)
		return nil
	}
	return applier.Build{Draft: block}
}

// releaseCommits lets the Core trim its log, except for what a peer's checkpoint may need.
func (m *Machine) releaseCommits(latest milestone) {
	role := m.role
	depth := role.epoch.Committee.Params().Depth
	if len(role.milestones) == 0 || latest.round >= role.milestones[len(role.milestones)-1].round+depth {
		role.milestones = append(role.milestones, latest)
	}
	for len(role.milestones) > tuning.KeptDepths && role.milestones[tuning.KeptDepths].index <= m.state.Signed.Commit {
		m.out.Core.Release = role.milestones[0].index
		role.milestones = role.milestones[1:]
	}
}
