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
// second checkpoint of the same commit may have different signatures.
type servedCheckpoint struct {
	// request is the peer's latest request, and asked is the body of that request.
	request mesh.Request
	asked   mesh.CheckpointRequest
	// checkpoint is nil until the Core has made it, which the Core is asked to do at makeAt. The checkpoint is then
	// kept until expiry.
	checkpoint consensus.Checkpoint
	makeAt     time.Time
	expiry     time.Time
}

func (m *Machine) serveCheckpoint(now time.Time, request mesh.Request, asked mesh.CheckpointRequest) {
	for _, served := range m.checkpoints {
		same := served.request.Peer == request.Peer && served.asked.Epoch == asked.Epoch && served.asked.Commit == asked.Commit
		if same && served.checkpoint != nil {
			served.request = request
			served.asked = asked
			m.sendCheckpointPiece(now, served)
			return
		}
	}
	if !m.mayServeCheckpoint(request, asked) {
		m.mesh.Refuse(now, request, errNoCommit)
		return
	}
	m.checkpoints = slices.DeleteFunc(m.checkpoints, func(served *servedCheckpoint) bool { return served.request.Peer == request.Peer })
	m.checkpoints = append(m.checkpoints, &servedCheckpoint{request: request, asked: asked, makeAt: now.Add(tuning.CheckpointDelay)})
}

func (m *Machine) mayServeCheckpoint(request mesh.Request, asked mesh.CheckpointRequest) bool {
	role := m.role
	return role.running() && role.epoch.Number == asked.Epoch && role.epoch.Has(request.Peer) && asked.Commit > 0 && asked.Commit <= m.state.Signed.Commit
}

// tendCheckpoints begins to make the checkpoints whose delay is over, and drops the checkpoints that nobody reads.
func (m *Machine) tendCheckpoints(now time.Time, wake *alarm.Alarm) {
	for _, served := range m.checkpoints {
		if alarm.Reached(now, served.makeAt) {
			served.makeAt = time.Time{}
			m.makeCheckpoint(now, served)
		}
	}
	m.checkpoints = slices.DeleteFunc(m.checkpoints, func(served *servedCheckpoint) bool { return alarm.Reached(now, served.expiry) })
	for _, served := range m.checkpoints {
		wake.Set(served.makeAt)
		wake.Set(served.expiry)
	}
}

func (m *Machine) makeCheckpoint(now time.Time, served *servedCheckpoint) {
	if !m.mayServeCheckpoint(served.request, served.asked) {
		m.mesh.Refuse(now, served.request, errNoCommit)
		served.expiry = now
		return
	}
	m.out.Jobs = append(m.out.Jobs, MakeCheckpoint{request: served.request, Commit: served.asked.Commit})
}

// CheckpointMade answers a [MakeCheckpoint].
func (m *Machine) CheckpointMade(now time.Time, job MakeCheckpoint, checkpoint consensus.Checkpoint, err error) {
	i := slices.IndexFunc(m.checkpoints, func(served *servedCheckpoint) bool { return served.request == job.request })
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

func (m *Machine) sendCheckpointPiece(now time.Time, served *servedCheckpoint) {
	rest := served.checkpoint[min(uint64(served.asked.Offset), uint64(len(served.checkpoint))):]
	m.mesh.Grant(now, served.request, rest[:min(len(rest), tuning.ReplyBytes)])
	served.expiry = now.Add(tuning.CheckpointKept)
}
