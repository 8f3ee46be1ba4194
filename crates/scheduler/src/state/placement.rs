//! Which worker holds which chunk: a function of the workers and of what they have, which moves as little as it can.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use super::WorkerId;

/// A worker, as the placement of one kernel sees it.
pub(super) struct Candidate<'a> {
    pub threads: u32,
    /// The chunks that it has room for.
    pub capacity: u32,
    pub loaded: &'a [u32],
    pub held: &'a [u32],
}

/// Workers that hold one whole copy between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Group {
    /// Ascending. Some may own nothing, and only lead.
    pub members: Vec<WorkerId>,
    /// Of each chunk.
    pub owners: Vec<WorkerId>,
}

type Candidates<'a> = BTreeMap<WorkerId, Candidate<'a>>;

/// Puts every candidate in one of up to `copies` groups, or returns the number of chunks that find no room.
pub(super) fn place(
    chunks: u32,
    candidates: &Candidates<'_>,
    before: &[Group],
    copies: usize,
) -> Result<Vec<Group>, u64> {
    let capacity: u64 = candidates.values().map(|candidate| u64::from(candidate.capacity)).sum();
    if capacity < chunks.into() {
        return Err(u64::from(chunks) - capacity);
    }
    let teams = form_teams(chunks.into(), candidates, before, copies.max(1));
    Ok(teams
        .into_iter()
        .map(|members| Group { owners: choose_owners(chunks, &members, candidates), members })
        .collect())
}

fn form_teams(chunks: u64, candidates: &Candidates<'_>, before: &[Group], copies: usize) -> Vec<Vec<WorkerId>> {
    let capacity = |team: &[WorkerId]| team.iter().map(|id| u64::from(candidates[id].capacity)).sum::<u64>();
    let survivors = before
        .iter()
        .map(|group| group.members.iter().copied().filter(|id| candidates.contains_key(id)).collect::<Vec<_>>());
    let mut teams: Vec<_> = survivors.filter(|team| capacity(team) >= chunks).take(copies).collect();
    let placed: BTreeSet<_> = teams.iter().flatten().copied().collect();
    let mut spare: Vec<_> = candidates.keys().copied().filter(|id| !placed.contains(id)).collect();

    // Members that a team can do without may make a new one with the spare workers. Otherwise they go back.
    let mut home = BTreeMap::new();
    if teams.len() < copies {
        for (index, team) in teams.iter_mut().enumerate() {
            let mut room = capacity(team);
            while let Some(id) = team.pop_if(|id| room - u64::from(candidates[id].capacity) >= chunks) {
                room -= u64::from(candidates[&id].capacity);
                home.insert(id, index);
                spare.push(id);
            }
        }
    }
    let (mut forming, mut room) = (Vec::new(), 0);
    for id in spare {
        forming.push(id);
        room += u64::from(candidates[&id].capacity);
        if room >= chunks && teams.len() < copies {
            teams.push(std::mem::take(&mut forming));
            room = 0;
        }
    }
    let mut threads: Vec<u64> =
        teams.iter().map(|team| team.iter().map(|id| u64::from(candidates[id].threads)).sum()).collect();
    for id in forming {
        let weakest = || (0..threads.len()).min_by_key(|&team| threads[team]).expect("the candidates fit one team");
        let team = home.get(&id).copied().unwrap_or_else(weakest);
        teams[team].push(id);
        threads[team] += u64::from(candidates[&id].threads);
    }
    teams.iter_mut().for_each(|team| team.sort_unstable());
    teams
}

fn choose_owners(chunks: u32, members: &[WorkerId], candidates: &Candidates<'_>) -> Vec<WorkerId> {
    // Each chunk goes to the member that would be done with it soonest; among equals, to one that has more already.
    let turn = |member: usize, count: u32| {
        let Candidate { threads, capacity, held, .. } = candidates[&members[member]];
        (count < capacity)
            .then(|| Reverse(((u64::from(count + 1) << 32) / u64::from(threads), count as usize >= held.len(), member)))
    };
    let (mut quotas, mut queue) =
        (vec![0; members.len()], (0..members.len()).filter_map(|member| turn(member, 0)).collect::<BinaryHeap<_>>());
    for _ in 0..chunks {
        let Reverse((.., member)) = queue.pop().expect("the team has room");
        quotas[member] += 1;
        queue.extend(turn(member, quotas[member]));
    }

    let mut owners = vec![None; chunks as usize];
    for already_loaded in [true, false] {
        for (id, quota) in members.iter().zip(&mut quotas) {
            for &chunk in if already_loaded { candidates[id].loaded } else { candidates[id].held } {
                if let Some(owner @ None) = owners.get_mut(chunk as usize).filter(|_| *quota > 0) {
                    (*owner, *quota) = (Some(*id), *quota - 1);
                }
            }
        }
    }
    let mut free = members.iter().zip(quotas).flat_map(|(&id, quota)| std::iter::repeat_n(id, quota as usize));
    owners.into_iter().map(|owner| owner.or_else(|| free.next()).expect("the quotas add up")).collect()
}
