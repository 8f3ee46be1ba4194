//! Azure's connection strings, in their forms with a key, with a shared access signature, and for another cloud.

use object_store::azure::AzureConfigKey;

/// The settings that a string states or implies. The names of its parts may have any case.
pub(crate) fn settings(text: &str) -> Vec<(AzureConfigKey, String)> {
    let stated = |wanted: &str| {
        let mut parts = text.split(';').filter_map(|part| part.trim().split_once('='));
        parts.find(|(name, value)| name.eq_ignore_ascii_case(wanted) && !value.is_empty()).map(|(_, value)| value)
    };
    let blob_endpoint = stated("BlobEndpoint").map(|endpoint| endpoint.trim_end_matches('/'));
    let account = stated("AccountName").or_else(|| blob_endpoint.and_then(account_in));
    let protocol = stated("DefaultEndpointsProtocol").unwrap_or("https");
    let of_cloud = |(account, suffix)| format!("{protocol}://{account}.blob.{suffix}");
    let endpoint = blob_endpoint.map(String::from).or_else(|| account.zip(stated("EndpointSuffix")).map(of_cloud));
    let signature = stated("SharedAccessSignature").map(|query| query.trim_start_matches('?'));
    let settings = [
        (AzureConfigKey::AccountName, account.map(String::from)),
        (AzureConfigKey::AccessKey, stated("AccountKey").map(String::from)),
        (AzureConfigKey::SasKey, signature.map(String::from)),
        (AzureConfigKey::Endpoint, endpoint),
    ];
    settings.into_iter().filter_map(|(key, value)| Some((key, value?))).collect()
}

/// An emulator has the account in its path, and Azure at the start of its host.
fn account_in(endpoint: &str) -> Option<&str> {
    let (_, place) = endpoint.split_once("://")?;
    place.split('/').nth(1).or_else(|| place.split(['.', ':']).next())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_gives_an_account_an_endpoint_and_a_credential() {
        let values = |text: &str| Vec::from_iter(settings(text).into_iter().map(|(_, value)| value));
        assert_eq!(
            values(
                "BlobEndpoint=https://sea.blob.core.windows.net/;QueueEndpoint=x;SharedAccessSignature=?sv=1&sig=a%3D"
            ),
            ["sea", "sv=1&sig=a%3D", "https://sea.blob.core.windows.net"]
        );
        assert_eq!(
            values(
                "DefaultEndpointsProtocol=https;AccountName=sea;AccountKey=YQ==;EndpointSuffix=core.chinacloudapi.cn;"
            ),
            ["sea", "YQ==", "https://sea.blob.core.chinacloudapi.cn"]
        );
        assert_eq!(
            values("blobendpoint=http://127.0.0.1:1/tests; sharedaccesssignature=sig=a"),
            ["tests", "sig=a", "http://127.0.0.1:1/tests"]
        );
        assert!(values("").is_empty());
    }
}
