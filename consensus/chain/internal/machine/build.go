package machine

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// building is how far a Core's commits have been cut into blocks. Commits are read one at a time, and none is read
// while a block waits for the applier. So if the application is slow, the commits stay in the Core's log.
type building struct {
	builder *format.Builder
	// from is the height after which the builder began, and taken is the last commit that it has had.
	from  format.Height
	taken consensus.Index
	// reading is set while a commit is asked for, and trimmed if the Core does not have it.
	reading, trimmed bool

	// block is made and waits for the applier, or is nil. round is that of its last commit.
	block *format.Draft
	round dag.Round

	// backlog is the last commit that the Core had made when the applier took the last block. measure is set while that
	// has to be found out again. While the builder is behind backlog, the pool holds its transactions back, and
	// releases them once for each backlog that is worked off. The next release is at the commit nextLot.
	backlog, nextLot consensus.Index
	measure          bool

	// milestones are commits that ended a block, at least a depth of rounds apart.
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
		m.role.ticking = false // The tick may be in one of those commits.
		m.pool.Resume()
	}
}

// Committed answers a [CommitRequest] with the commit, and with what it asked to be measured.
func (m *Machine) Committed(commit format.Commit, measured consensus.Index) {
	d := m.role
	if !d.running() {
		return
	}
	d.reading = false
	d.taken = commit.Index
	if d.measure {
		d.measure = false
		d.backlog = measured
	}
	d.noteTick(commit)
	d.summonses.noteCommit(commit)
	d.block = d.builder.Add(commit)
	d.round = commit.Round

	switch {
	case commit.Index >= d.backlog:
		m.pool.Resume()
	case d.block != nil && commit.Index >= d.nextLot && m.config.Uses(tuning.HoldingBack):
		m.pool.Hold()
		d.nextLot = d.backlog
	}
}

// takeBuilt returns the command that applies the block that the builder has made, unless a feed was first.
func (m *Machine) takeBuilt(now time.Time) applier.Command {
	d := m.role
	if !d.running() || d.block == nil || !m.state.Extensible() {
		return nil
	}
	block := d.block
	if block.Height > m.state.Applied && (!m.state.Current() || m.skipsHeaders()) {
		return nil
	}
	d.block = nil
	d.measure = true
	m.releaseCommits(milestone{index: block.Commit, round: d.round})
	if block.Height <= m.state.Applied {
		m.pool.LeftOut(now, block)
		return nil
	}
	return applier.Build{Draft: block}
}

// releaseCommits lets the Core trim its log, except for what a peer's checkpoint may need.
func (m *Machine) releaseCommits(latest milestone) {
	d := m.role
	depth := d.epoch.Committee.Params().Depth
	if len(d.milestones) == 0 || latest.round >= d.milestones[len(d.milestones)-1].round+depth {
		d.milestones = append(d.milestones, latest)
	}
	for len(d.milestones) > tuning.KeptDepths && d.milestones[tuning.KeptDepths].index <= m.state.Signed.Commit {
		m.out.Core.Release = d.milestones[0].index
		d.milestones = d.milestones[1:]
	}
}
