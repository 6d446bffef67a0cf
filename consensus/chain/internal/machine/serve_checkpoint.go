package machine

import (
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A servedCheckpoint is the checkpoint that one peer is reading piece by piece. It is kept between the pieces, since a
// second checkpoint of the same commit may have other signatures.
type servedCheckpoint struct {
	// request is the peer's last.
	request mesh.Request
	asked   mesh.CheckpointRequest
	// The checkpoint is nil until it is made, which begins at makeAt. It is then kept until expiry.
	checkpoint consensus.Checkpoint
	makeAt     time.Time
	expiry     time.Time
}

func (m *Machine) serveCheckpoint(now time.Time, request mesh.Request, asked mesh.CheckpointRequest) {
	for _, l := range m.checkpoints {
		same := l.request.Peer == request.Peer && l.asked.Epoch == asked.Epoch && l.asked.Commit == asked.Commit
		if same && l.checkpoint != nil {
			l.request = request
			l.asked = asked
			m.sendCheckpointPiece(now, l)
			return
		}
	}
	if !m.mayServeCheckpoint(request, asked) {
		m.mesh.Refuse(now, request, errNoCommit)
		return
	}
	m.checkpoints = slices.DeleteFunc(m.checkpoints, func(l *servedCheckpoint) bool { return l.request.Peer == request.Peer })
	m.checkpoints = append(m.checkpoints, &servedCheckpoint{request: request, asked: asked, makeAt: now.Add(tuning.CheckpointDelay)})
}

func (m *Machine) mayServeCheckpoint(request mesh.Request, asked mesh.CheckpointRequest) bool {
	d := m.role
	return d.running() && d.epoch.Number == asked.Epoch && d.epoch.Has(request.Peer) && asked.Commit > 0 && asked.Commit <= m.state.Signed.Commit
}

// tendCheckpoints begins to make the checkpoints that have waited, and drops those that nobody reads.
func (m *Machine) tendCheckpoints(now time.Time, wake *alarm.Alarm) {
	for _, l := range m.checkpoints {
		if alarm.Reached(now, l.makeAt) {
			l.makeAt = time.Time{}
			m.makeCheckpoint(now, l)
		}
	}
	m.checkpoints = slices.DeleteFunc(m.checkpoints, func(l *servedCheckpoint) bool { return alarm.Reached(now, l.expiry) })
	for _, l := range m.checkpoints {
		wake.Set(l.makeAt)
		wake.Set(l.expiry)
	}
}

func (m *Machine) makeCheckpoint(now time.Time, l *servedCheckpoint) {
	if !m.mayServeCheckpoint(l.request, l.asked) {
		m.mesh.Refuse(now, l.request, errNoCommit)
		l.expiry = now
		return
	}
	m.out.Jobs = append(m.out.Jobs, MakeCheckpoint{request: l.request, Commit: l.asked.Commit})
}

// CheckpointMade answers a [MakeCheckpoint].
func (m *Machine) CheckpointMade(now time.Time, job MakeCheckpoint, checkpoint consensus.Checkpoint, err error) {
	i := slices.IndexFunc(m.checkpoints, func(l *servedCheckpoint) bool { return l.request == job.request })
	switch {
	case i < 0: // The peer was dropped from the mesh meanwhile, and has come back with another request.
	case err != nil:
		m.mesh.Refuse(now, job.request, err)
		m.checkpoints = slices.Delete(m.checkpoints, i, i+1)
	default:
		m.checkpoints[i].checkpoint = checkpoint
		m.sendCheckpointPiece(now, m.checkpoints[i])
	}
}

func (m *Machine) sendCheckpointPiece(now time.Time, l *servedCheckpoint) {
	rest := l.checkpoint[min(uint64(l.asked.Offset), uint64(len(l.checkpoint))):]
	m.mesh.Grant(now, l.request, rest[:min(len(rest), tuning.ReplyBytes)])
	l.expiry = now.Add(tuning.CheckpointKept)
}
