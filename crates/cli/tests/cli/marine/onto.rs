//! Real geometry, filled onto co-located stations.
