//! Voronoi cells of stations on the map, closed at the survey's edge.
//!
//! Outer cells have no end of their own. They are cut at the convex hull, with each side of it moved out until the
//! cells along it reach, on average, as far outside their stations as inside. That gives dx × dy on a full grid at
//! any rotation, and needs no special case for staggered or jittered ones.

use redatum_error::{Result, bad_input, ensure};
use spade::handles::FixedVertexHandle;
use spade::{DelaunayTriangulation, Point2, Triangulation};

use super::{Position, resolution};

/// (x, y)
pub(super) type Plan = [f64; 2];

pub(super) fn along(direction: Plan, point: Plan) -> f64 {
    direction[0] * point[0] + direction[1] * point[1]
}

/// The points p with normal · p ≤ limit.
#[derive(Clone, Copy)]
struct Side {
    normal: Plan,
    limit: f64,
}

impl Side {
    fn inset(self, point: Plan) -> f64 {
        self.limit - along(self.normal, point)
    }

    fn cut(self, polygon: Vec<Plan>) -> Vec<Plan> {
        if polygon.iter().all(|&corner| self.inset(corner) >= 0.0) {
            return polygon;
        }
        let mut kept = Vec::new();
        for (from, to) in edges(&polygon) {
            let (before, after) = (self.inset(from), self.inset(to));
            kept.extend((before >= 0.0).then_some(from));
            if before * after < 0.0 {
                kept.push([0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * before / (before - after)));
            }
        }
        kept
    }
}

pub(super) struct Diagram {
    /// The first station.
    origin: Position,
    /// The stations, about the first of them, so that UTM-sized coordinates lose no digits.
    sites: Vec<Plan>,
    /// Each station's vertex. Stations that differ only in depth share one.
    vertices: Vec<FixedVertexHandle>,
    triangulation: DelaunayTriangulation<Point2<f64>>,
    /// The sides of the convex hull in order, each with the corner that it starts at.
    hull: Vec<(Side, Plan)>,
    reach: f64,
    /// Closer than this, two places are the same.
    resolution: f64,
}

impl Diagram {
    pub fn new(stations: &[Position]) -> Result<Self> {
        let origin = stations[0];
        // To the micrometre, which keeps out the tiny numbers that the triangulation refuses.
        let sites: Vec<Plan> =
            stations.iter().map(|at| [0, 1].map(|axis| ((at[axis] - origin[axis]) * 1e6).round() / 1e6)).collect();
        let mut triangulation = DelaunayTriangulation::<Point2<f64>>::new();
        let insert =
            |&site: &Plan| triangulation.insert(site.into()).map_err(|cause| bad_input!("bad station: {cause}"));
        let vertices = sites.iter().map(insert).collect::<Result<_>>()?;
        ensure!(
            !triangulation.all_vertices_on_line(),
            "the stations lie on one line, but the survey is said to be 3D; prepare it with `dimensions` 2"
        );

        let count = sites.len() as f64;
        let centre = [0, 1].map(|axis| sites.iter().map(|site| site[axis]).sum::<f64>() / count);
        let side = |[from, to]: [Plan; 2]| {
            let normal = unit([to[1] - from[1], from[0] - to[0]]);
            let normal = if along(normal, from) < along(normal, centre) { normal.map(|part| -part) } else { normal };
            (Side { normal, limit: along(normal, from) }, from)
        };
        let hull = triangulation.convex_hull().map(|edge| side(edge.positions().map(Into::into))).collect();
        let reach = 16.0 * sites.iter().map(|site| site[0].hypot(site[1])).fold(0.0, f64::max);
        Ok(Self { origin, sites, vertices, triangulation, hull, reach, resolution: resolution(stations) })
    }

    /// The area of each station's cell, or else two stations that share their place on the map.
    pub fn areas(&self) -> Result<Vec<f64>, (usize, usize)> {
        if let Some(second) = (0..self.sites.len()).find(|&station| self.vertices[station].index() != station) {
            return Err((self.vertices[second].index(), second));
        }
        let cells: Vec<_> = (0..self.sites.len()).map(|station| self.open_cell(station)).collect();
        let border = self.border(&cells);
        Ok(cells.into_iter().map(|cell| area(&border.iter().fold(cell, |cell, side| side.cut(cell)))).collect())
    }

    /// How far a point lies inside the nearest side of the hull; negative outside it.
    pub fn inset(&self, [x, y, _]: Position) -> f64 {
        let place = [x - self.origin[0], y - self.origin[1]];
        self.hull.iter().map(|(side, _)| side.inset(place)).fold(f64::INFINITY, f64::min)
    }

    /// How far a point lies from the nearest station, on the map.
    pub fn distance_to_station(&self, [x, y, _]: Position) -> f64 {
        let place = Point2::new(x - self.origin[0], y - self.origin[1]);
        let nearest = self.triangulation.nearest_neighbor(place).map(|vertex| vertex.position());
        nearest.map_or(0.0, |station| (station.x - place.x).hypot(station.y - place.y))
    }

    /// How far each station lies from its nearest neighbour.
    pub fn nearest_distances(&self) -> Vec<f64> {
        let nearest = |(station, site): (usize, &Plan)| {
            self.neighbours(station)
                .map(|other| (other[0] - site[0]).hypot(other[1] - site[1]))
                .fold(f64::INFINITY, f64::min)
        };
        self.sites.iter().enumerate().map(nearest).collect()
    }

    fn neighbours(&self, station: usize) -> impl Iterator<Item = Plan> {
        self.triangulation.vertex(self.vertices[station]).out_edges().map(|edge| edge.to().position().into())
    }

    /// A station's cell, within a square far larger than the survey.
    fn open_cell(&self, station: usize) -> Vec<Plan> {
        let (site, reach) = (self.sites[station], self.reach);
        let square = vec![[-reach, -reach], [reach, -reach], [reach, reach], [-reach, reach]];
        self.neighbours(station).fold(square, |cell, other| {
            let normal = unit([other[0] - site[0], other[1] - site[1]]);
            Side { normal, limit: (along(normal, site) + along(normal, other)) / 2.0 }.cut(cell)
        })
    }

    /// The hull, moved out.
    fn border(&self, cells: &[Vec<Plan>]) -> Vec<Side> {
        let inner: Vec<_> =
            cells.iter().map(|cell| self.hull.iter().fold(cell.clone(), |cell, (side, _)| side.cut(cell))).collect();
        let margins: Vec<_> = self.hull.iter().map(|&(side, _)| self.margin(side, &inner)).collect();
        let mut border = Vec::new();
        for (index, &(side, corner)) in self.hull.iter().enumerate() {
            border.push(Side { limit: side.limit + margins[index], ..side });
            // The sides of a sharp corner would meet far outside it.
            let before = (index + self.hull.len() - 1) % self.hull.len();
            let earlier = self.hull[before].0.normal;
            if along(earlier, side.normal) < -0.2 {
                let normal = unit([earlier[0] + side.normal[0], earlier[1] + side.normal[1]]);
                border.push(Side { normal, limit: along(normal, corner) + margins[before].hypot(margins[index]) });
            }
        }
        border
    }

    /// The mean depth of the cells that touch a side, less twice the mean inset of their stations.
    fn margin(&self, side: Side, cells: &[Vec<Plan>]) -> f64 {
        let touches = |(cell, _): &(&Vec<Plan>, &Plan)| cell.iter().any(|&corner| side.inset(corner) < self.resolution);
        let touching: Vec<_> = cells.iter().zip(&self.sites).filter(touches).collect();
        let ends = touching.iter().flat_map(|(cell, _)| *cell).map(|&at| along([-side.normal[1], side.normal[0]], at));
        let length = ends.clone().fold(f64::MIN, f64::max) - ends.fold(f64::MAX, f64::min);
        let depth = touching.iter().map(|(cell, _)| area(cell)).sum::<f64>() / length;
        let inset = touching.iter().map(|(_, site)| side.inset(**site)).sum::<f64>() / touching.len() as f64;
        (depth - 2.0 * inset).max(0.0)
    }
}

fn unit(vector: Plan) -> Plan {
    vector.map(|part| part / vector[0].hypot(vector[1]))
}

fn edges(polygon: &[Plan]) -> impl Iterator<Item = (Plan, Plan)> {
    polygon.iter().copied().zip(polygon.iter().copied().cycle().skip(1))
}

fn area(polygon: &[Plan]) -> f64 {
    edges(polygon).map(|(from, to)| (from[0] - to[0]) * (from[1] + to[1])).sum::<f64>().abs() / 2.0
}
